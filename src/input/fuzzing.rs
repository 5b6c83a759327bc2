//! The readers of files and flags, on bytes in memory.

use super::grid_case::{CaseFile, CaseFormat, CaseOptions, Governors, import_case};
use super::import::Gathered;
use super::log::{Log, LogLayout};
use super::network_file::{NetworkFile, NetworkRequest, Origin};
use super::sections::link_trace;
use super::tables::matrix_file::{WantedMatrix, matrix_in};
use super::tables::recording;
use super::tables::records::Records;
use super::tables::sheet::Sheet;
use super::tables::times::{Span, times};

/// What `import` writes must open.
fn import(files: &[&[u8]]) {
    let mut gathered = Gathered::default();
    if files.iter().all(|bytes| gathered.add(bytes.to_vec(), "fuzzed", None).is_ok())
        && let Ok(text) = gathered.into_toml()
    {
        NetworkFile::from_text(&text).unwrap_or_else(|error| panic!("{error}\n{text}"));
    }
}

pub fn tables(bytes: &[u8]) {
    import(&[b"from,to\na,b\n", bytes]);
    link_trace::events_of(bytes.into(), "fuzzed", None, 0.1).map_err(|error| error.to_string()).ok();
    matrix_in(bytes.into(), "fuzzed", None, &WantedMatrix { names: &["a"], fits: None }).ok();
}

pub fn dates(bytes: &[u8]) {
    let rows: String = String::from_utf8_lossy(bytes).lines().map(|stamp| format!("\"{stamp}\"\n")).collect();
    let Ok(records) = Records::first_of(vec![Sheet::plain("fuzzed".into(), format!("time\n{rows}"))], &["time"]) else {
        return;
    };
    for times in [Span::Minutes, Span::Hours].into_iter().filter_map(|span| times(&records, span).ok()) {
        assert!(times.is_sorted() && times.len() == records.rows().count());
    }
}

/// A line is a `--set` if it begins with `=`, and otherwise a `--fault`.
pub fn flags(bytes: &[u8]) {
    const NETWORK: &str =
        "microgrid = [{ name = 'a' }, { name = 'b, c:d.é' }]\nline = [{ between = ['a', 'b, c:d.é'] }]";
    let mut request = NetworkRequest::default();
    // Lines that name a file are left out, since they would open it.
    for line in String::from_utf8_lossy(bytes).lines().filter(|line| !line.contains("file")) {
        match line.strip_prefix('=') {
            Some(setting) => request.settings.push(setting.into()),
            None => request.faults.push(line.into()),
        }
    }
    if let Ok(file) =
        NetworkFile::from_text(NETWORK).and_then(|file| NetworkRequest { origin: Origin::Read(file), ..request }.load())
    {
        NetworkFile::from_text(&file.to_toml()).unwrap_or_else(|error| panic!("{error}"));
    }
}

pub fn graphml(bytes: &[u8]) {
    import(&[bytes]);
}

/// The bytes are a case of any format, and after a line of `@@` its dynamic data.
pub fn cases(bytes: &[u8]) {
    let (flow, dynamic) = bytes.split_at(bytes.windows(4).position(|mark| mark == b"\n@@\n").unwrap_or(bytes.len()));
    let file = |format, bytes: &[u8]| CaseFile { name: "fuzzed".into(), format, bytes: bytes.into() };
    for (per, governors) in [("generator", None), ("area", Some(Governors::Merged)), ("2", None)] {
        let flow = file(CaseFormat::of("", flow).unwrap_or(CaseFormat::Raw), flow);
        let files = [flow].into_iter().chain(dynamic.get(4..).map(|bytes| file(CaseFormat::Dyr, bytes))).collect();
        let options =
            CaseOptions { per: Some(per.into()), load_steps: vec!["bus=1,size=1".into()], frequency: None, governors };
        match import_case(files, &options) {
            Ok(text) => _ = NetworkFile::from_text(&text),
            Err(error) => return drop(error.to_string()),
        }
    }
}

/// The bytes are a log of one microgrid, whose columns are `f`, `g`, `p` and `u`.
pub fn logs(bytes: &[u8]) {
    let Ok(like) = NetworkFile::from_text("microgrid = [{ name = 'a' }]") else { return };
    let mut layout = LogLayout::of(&like);
    let named =
        layout.rename(false, ["f", "g", "p"].map(String::from).into()).and(layout.rename(true, vec!["u".into()]));
    match named
        .and(recording::sheets_in(bytes.into(), "fuzzed", None))
        .and_then(|sheets| Log::of_sheets(sheets, &layout))
    {
        Ok(log) => {
            assert!(log.values.len().is_multiple_of(layout.names.len()) && log.tick.is_none_or(|tick| tick > 0.0))
        }
        Err(error) => drop(error.to_string()),
    }
}
