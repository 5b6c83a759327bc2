//! Why a secure connection failed. The client library tells that only in words.

use std::path::Path;

use async_nats::{ConnectError, ConnectErrorKind};

use crate::error::{Error, Result};

/// Each entry has a phrase of the client library's, the cause, and the remedy. The first entry that matches counts.
const CAUSES: [(&str, &str, &str); 8] = [
    (
        "does not offer it",
        "it does not offer TLS",
        "switch TLS on there; or drop tls://, and unset TIELINE_NATS_CA and TIELINE_NATS_CERT",
    ),
    (
        "UnknownIssuer",
        "no authority that is trusted here has signed its certificate",
        "name that authority's certificate in TIELINE_NATS_CA",
    ),
    ("not valid for", "its certificate is for another name", "write the name that the certificate has in --broker"),
    (
        "invalid peer certificate: certificate expired",
        "its certificate has expired",
        "renew it, or check this host's clock",
    ),
    ("CaUsedAsEndEntity", "its certificate is an authority's", "issue it one with basicConstraints=CA:FALSE"),
    ("fatal alert: Certificate", "it wants a valid client certificate", CLIENT),
    ("fatal alert: BadCertificate", "it wants a valid client certificate", CLIENT),
    ("fatal alert: UnknownCA", "it wants a valid client certificate", CLIENT),
];
const CLIENT: &str = "set TIELINE_NATS_CERT and TIELINE_NATS_KEY to one that its authority has signed";

/// Explains a failure to connect, or returns `None` if TLS is not its cause.
pub fn diagnosis(cause: &ConnectError, address: &str) -> Option<Error> {
    let text = cause.to_string();
    let failure = |why: &str| Error::failed(format!("no secure connection to the broker at {address}: {why}"));
    if text.contains("could not add certificate or key") {
        return Some(Error::input("the key in TIELINE_NATS_KEY is not that of the certificate in TIELINE_NATS_CERT"));
    }
    match CAUSES.iter().find(|(phrase, ..)| text.contains(phrase)) {
        Some((_, why, remedy)) => Some(failure(why).help(*remedy)),
        None => (cause.kind() == ConnectErrorKind::Tls || text.contains("certificate") || text.contains("fatal alert"))
            .then(|| failure(&text)),
    }
}

/// The library would take a file with no certificate for one that trusts nobody.
pub fn check_file(path: &Path, variable: &str, holds: &str) -> Result<()> {
    let unusable =
        |why: String| Error::input(format!("cannot use {}, in TIELINE_NATS_{variable}: {why}", path.display()));
    let bytes = std::fs::read(path).map_err(|cause| unusable(cause.to_string()))?;
    match String::from_utf8_lossy(&bytes).contains(&format!("{holds}-----")) {
        true => Ok(()),
        false => Err(unusable(format!("it has no {} in PEM", holds.to_lowercase()))),
    }
}
