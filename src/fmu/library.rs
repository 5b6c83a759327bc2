//! Calls into an FMU's shared library. This is the only module with `unsafe`.
//!
//! An FMU is native code, which the user has chosen to run, so nothing can make these calls safe against a faulty one.
//! What this module ensures is our side of the standard:
//! - each function is called with the signature that FMI 2.0 or 3.0 gives it, and each buffer has the length that is stated;
//! - the library, its callbacks and its folder outlive the instance;
//! - an instance is used by one thread at a time, and not at all after a fatal error.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::path::Path;
use std::ptr::{null, null_mut};
use std::sync::{Mutex, PoisonError};

use libloading::Library;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use smallvec::SmallVec;

use super::archive::{FmuArchive, UnpackedFmu};
use super::description::{FmiVersion, FmuVariable, NumberKind};

type InstancePointer = *mut c_void;
type Text = *const c_char;
/// A function pointer that is cast to its true type before each call.
type AnyFunction = unsafe extern "C" fn();
/// The result of a call. An error is its cause in words.
type CallResult<T = ()> = Result<T, String>;

const WARNING: c_int = 1;
const FATAL: c_int = 4;
const CO_SIMULATION: c_int = 1;
const MOST_LOGGED: usize = 3;

thread_local! {
    /// The warnings and errors that the FMU has logged in the call under way, the newest first.
    static LOGGED: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

/// The logger of FMI 3. The logger of FMI 2 is in `output.c`, and passes its messages on to this function.
#[unsafe(no_mangle)]
unsafe extern "C" fn tieline_note_fmu_message(_: *mut c_void, status: c_int, _: Text, message: Text) {
    if status >= WARNING && !message.is_null() {
        // SAFETY: the standard has the message end with a zero byte.
        let text = unsafe { CStr::from_ptr(message) }.to_string_lossy().trim().chars().take(300).collect();
        let note = |all: &RefCell<Vec<String>>| {
            let mut all = all.borrow_mut();
            all.truncate(MOST_LOGGED - 1);
            all.insert(0, text);
        };
        LOGGED.try_with(note).ok();
    }
}

unsafe extern "C" {
    fn tieline_log_fmi2(environment: *mut c_void, instance: Text, status: c_int, category: Text, format: Text, ...);
    fn tieline_divert_stdout(is_diverted: c_int);
    fn calloc(count: usize, size: usize) -> *mut c_void;
    fn free(memory: *mut c_void);
}

/// The standard's `fmi2CallbackFunctions`.
#[repr(C)]
struct Callbacks {
    logger: unsafe extern "C" fn(*mut c_void, Text, c_int, Text, Text, ...),
    allocate: unsafe extern "C" fn(usize, usize) -> *mut c_void,
    free: unsafe extern "C" fn(*mut c_void),
    step_finished: Option<AnyFunction>,
    environment: Option<&'static u8>,
}

static CALLBACKS: Callbacks =
    Callbacks { logger: tieline_log_fmi2, allocate: calloc, free, step_finished: None, environment: None };

/// Calls a function with the signature that the arguments spell out. It returns a status, unless another type is given.
macro_rules! call {
    ($function:expr; $($value:expr => $kind:ty),+) => { call!($function; $($value => $kind),+; c_int) };
    ($function:expr; $($value:expr => $kind:ty),+; $returned:ty) => {{
        let function: AnyFunction = $function;
        // SAFETY: each use spells out the standard's signature of the function that was looked up by that name.
        unsafe { std::mem::transmute::<AnyFunction, unsafe extern "C" fn($($kind),+) -> $returned>(function)($($value),+) }
    }};
}

/// While any of these guards lives, what C code prints stays out of the standard output.
struct StdoutDiversion;

impl StdoutDiversion {
    fn begin() -> Self {
        Self::count(1);
        Self
    }

    fn count(change: isize) {
        static GUARDS: Mutex<isize> = Mutex::new(0);
        let mut guards = GUARDS.lock().unwrap_or_else(PoisonError::into_inner);
        let before = *guards;
        *guards += change;
        if before.min(*guards) == 0 {
            // SAFETY: the lock keeps two calls apart, no FMU is loaded, and neither stream is ever closed.
            unsafe { tieline_divert_stdout(c_int::from(*guards > 0)) }
        }
    }
}

impl Drop for StdoutDiversion {
    fn drop(&mut self) {
        Self::count(-1);
    }
}

/// One instance, with its own copy of the library, since some exporters keep an instance's state in static variables.
pub struct FmuInstance {
    version: FmiVersion,
    /// The pointer is null after a fatal error.
    component: InstancePointer,
    /// Whether the instance has been initialised, and has not failed since.
    is_running: bool,
    do_step: Option<AnyFunction>,
    /// For each [`NumberKind`], the getter and the setter.
    accessors: [[Option<AnyFunction>; 2]; NumberKind::ALL.len()],
    /// The token and the location of the resources. They are kept because some exporters keep the pointers that they
    /// were given.
    c_strings: [CString; 2],
    library: Library,
    _folder: UnpackedFmu,
    _diversion: StdoutDiversion,
}

// SAFETY: the standard ties an instance to no thread, and every call here needs `&mut self`.
unsafe impl Send for FmuInstance {}

impl FmuInstance {
    pub fn load(archive: &FmuArchive) -> CallResult<Self> {
        let (binary, version) = (archive.binary()?, archive.description.version);
        let folder = archive.unpack().map_err(|cause| format!("it cannot be unpacked: {cause}"))?;
        let diversion = StdoutDiversion::begin();
        // SAFETY: loading runs the FMU's own code, which the user has asked for.
        let library = unsafe { Library::new(folder.path().join(binary)) }.map_err(|cause| {
            let detail = std::error::Error::source(&cause).map_or(cause.to_string(), ToString::to_string);
            format!("its library cannot be loaded: {}", detail.replace(&*folder.path().to_string_lossy(), ""))
        })?;
        let c_strings = [archive.description.token.clone(), resources(folder.path(), version)];
        let mut instance = Self {
            version,
            component: null_mut(),
            is_running: false,
            do_step: None,
            accessors: Default::default(),
            c_strings: c_strings.map(|text| CString::new(text).unwrap_or_default()),
            library,
            _folder: folder,
            _diversion: diversion,
        };
        instance.do_step = Some(instance.function("DoStep")?);
        let accessor = |verb, kind: NumberKind| instance.function(&format!("{verb}{}", kind.name(version))).ok();
        instance.accessors = NumberKind::ALL.map(|kind| [accessor("Get", kind), accessor("Set", kind)]);
        instance.instantiate().map(|()| instance)
    }

    fn full_name(&self, function: &str) -> String {
        format!("fmi{}{function}", if self.version == FmiVersion::Two { 2 } else { 3 })
    }

    fn function(&self, name: &str) -> CallResult<AnyFunction> {
        let name = self.full_name(name);
        // SAFETY: the pointer is only kept beside the library, and is not called as this type.
        let found = unsafe { self.library.get::<AnyFunction>(name.as_bytes()) };
        found.map(|symbol| *symbol).map_err(|_| format!("its library has no function {name}"))
    }

    fn instantiate(&mut self) -> CallResult {
        let (name, [token, resources]) = (c"tieline".as_ptr(), self.c_strings.each_ref().map(|text| text.as_ptr()));
        self.component = match self.version {
            FmiVersion::Two => call!(self.function("Instantiate")?;
                name => Text, CO_SIMULATION => c_int, token => Text, resources => Text, &CALLBACKS => *const Callbacks,
                0 => c_int, 0 => c_int; InstancePointer),
            FmiVersion::Three => call!(self.function("InstantiateCoSimulation")?;
                name => Text, token => Text, resources => Text, false => bool, false => bool, false => bool, false => bool,
                null() => *const u32, 0 => usize, null_mut() => *mut c_void,
                tieline_note_fmu_message => unsafe extern "C" fn(*mut c_void, c_int, Text, Text),
                None => Option<AnyFunction>; InstancePointer),
        };
        self.check_status("Instantiate", if self.component.is_null() { FATAL } else { 0 })
    }

    fn live_component(&self) -> CallResult<InstancePointer> {
        if self.component.is_null() { Err("it has failed before".into()) } else { Ok(self.component) }
    }

    fn check_status(&mut self, function: &str, status: c_int) -> CallResult {
        let mut messages = LOGGED.take();
        let meaning = match status {
            0 | WARNING => return Ok(()),
            2 => "could not be completed",
            FATAL => "has reported a fatal error",
            _ => "has reported an error",
        };
        self.is_running = false;
        if status == FATAL {
            self.component = null_mut();
        }
        messages.dedup();
        let said = String::from_iter(messages.iter().rev().map(|message| format!(": {message}")));
        Err(format!("{} {meaning}{said}", self.full_name(function)))
    }

    /// Calls one of the functions that take only the instance.
    fn call_by_name(&mut self, name: &str) -> CallResult {
        let component = self.live_component()?;
        let status = call!(self.function(name)?; component => InstancePointer);
        self.check_status(name, status)
    }

    fn release(&mut self) {
        if std::mem::take(&mut self.is_running) {
            self.call_by_name("Terminate").ok();
        }
        if let (Ok(component), Ok(free_instance)) = (self.live_component(), self.function("FreeInstance")) {
            self.component = null_mut();
            call!(free_instance; component => InstancePointer; ());
        }
    }

    /// Brings the instance back to its state when new. An instance that cannot be reset is replaced.
    pub fn reset(&mut self) -> CallResult {
        if !std::mem::take(&mut self.is_running)
            || self.call_by_name("Terminate").and_then(|()| self.call_by_name("Reset")).is_ok()
        {
            return Ok(());
        }
        // After a fatal error, no function of the library may be called.
        self.live_component()?;
        self.release();
        self.instantiate()
    }

    /// The simulation starts at time 0, with the FMU's own tolerance and no stop time.
    pub fn begin_initialisation(&mut self) -> CallResult {
        let component = self.live_component()?;
        let status = match self.version {
            FmiVersion::Two => {
                let status = call!(self.function("SetupExperiment")?;
                    component => InstancePointer, 0 => c_int, 0.0 => f64, 0.0 => f64, 0 => c_int, 0.0 => f64);
                self.check_status("SetupExperiment", status)?;
                call!(self.function("EnterInitializationMode")?; component => InstancePointer)
            }
            FmiVersion::Three => call!(self.function("EnterInitializationMode")?;
                component => InstancePointer, false => bool, 0.0 => f64, 0.0 => f64, false => bool, 0.0 => f64),
        };
        self.check_status("EnterInitializationMode", status)
    }

    pub fn end_initialisation(&mut self) -> CallResult {
        self.call_by_name("ExitInitializationMode").map(|()| self.is_running = true)
    }

    pub fn step(&mut self, time: f64, length: f64) -> CallResult {
        let (component, do_step) = (self.live_component()?, self.do_step.ok_or("it cannot step")?);
        let (mut has_event, mut wants_to_end, mut is_early, mut reached) = (0, 0, 0, 0.0);
        let status = match self.version {
            FmiVersion::Two => call!(do_step; component => InstancePointer, time => f64, length => f64, 1 => c_int),
            FmiVersion::Three => call!(do_step; component => InstancePointer, time => f64, length => f64, true => bool,
                &mut has_event => *mut u8, &mut wants_to_end => *mut u8, &mut is_early => *mut u8, &mut reached => *mut f64),
        };
        self.check_status("DoStep", status)?;
        if wants_to_end == 0 { Ok(()) } else { Err("it has asked to end the simulation".into()) }
    }

    /// Reads all elements of a variable into `values`. With `sets`, it writes them from `values` instead.
    pub fn access(&mut self, variable: &FmuVariable, values: &mut [f64], sets: bool) -> CallResult {
        assert_eq!(values.len(), variable.start.len(), "the FMU would read or write past the buffer");
        let (component, version, reference) = (self.live_component()?, self.version, &variable.reference);
        let name = || format!("{}{}", if sets { "Set" } else { "Get" }, variable.kind.name(version));
        let accessor = self.accessors[variable.kind as usize][usize::from(sets)];
        let accessor = accessor.ok_or_else(|| format!("its library has no function {}", self.full_name(&name())))?;
        let count = values.len();
        let pass = |buffer: *mut c_void| match version {
            FmiVersion::Two => {
                call!(accessor; component => InstancePointer, reference => *const u32, 1 => usize, buffer => *mut c_void)
            }
            FmiVersion::Three => call!(accessor;
                component => InstancePointer, reference => *const u32, 1 => usize, buffer => *mut c_void, count => usize),
        };
        macro_rules! converted {
            ($kind:ty, $convert:expr) => {{
                let mut buffer: SmallVec<[$kind; 4]> = values.iter().map(|&value| $convert(value) as $kind).collect();
                let status = pass(buffer.as_mut_ptr().cast());
                values.iter_mut().zip(buffer).for_each(|(value, own)| *value = own as f64);
                status
            }};
        }
        let is_true = |value: f64| value >= 0.5;
        let status = match variable.kind {
            NumberKind::Float64 => pass(values.as_mut_ptr().cast()),
            NumberKind::Float32 => converted!(f32, f64::from),
            NumberKind::Int8 => converted!(i8, f64::round),
            NumberKind::UInt8 => converted!(u8, f64::round),
            NumberKind::Int16 => converted!(i16, f64::round),
            NumberKind::UInt16 => converted!(u16, f64::round),
            NumberKind::Int32 => converted!(i32, f64::round),
            NumberKind::UInt32 => converted!(u32, f64::round),
            NumberKind::Int64 => converted!(i64, f64::round),
            NumberKind::UInt64 => converted!(u64, f64::round),
            NumberKind::Boolean if version == FmiVersion::Two => converted!(c_int, is_true),
            NumberKind::Boolean => converted!(u8, is_true),
        };
        if status == 0 { Ok(()) } else { self.check_status(&name(), status) }
    }
}

impl Drop for FmuInstance {
    fn drop(&mut self) {
        self.release();
    }
}

/// FMI 2 wants a URI, and FMI 3 a path that ends with a separator.
fn resources(folder: &Path, version: FmiVersion) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b':').remove(b'-').remove(b'_').remove(b'.');
    let path = folder.join("resources").to_string_lossy().into_owned();
    match version {
        FmiVersion::Two => {
            format!("file:///{}", utf8_percent_encode(path.replace('\\', "/").trim_start_matches('/'), ESCAPED))
        }
        FmiVersion::Three => path + std::path::MAIN_SEPARATOR_STR,
    }
}
