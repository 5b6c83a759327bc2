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
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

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
    fn tieline_divert_descriptor(is_diverted: c_int);
    fn tieline_set_running_fmu(name: Text);
    #[cfg(unix)]
    fn tieline_guard_against_crashes(descriptor: c_int);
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

/// While this guard lives, a crash of this thread, or its call of `exit`, is reported as that of an FMU.
pub struct Running<'a>(std::marker::PhantomData<&'a CStr>);

impl<'a> Running<'a> {
    pub fn fmu(name: &'a CStr) -> Self {
        // SAFETY: the function only stores the pointer, and `drop` takes it away before the name can end.
        unsafe { tieline_set_running_fmu(name.as_ptr()) };
        Self(std::marker::PhantomData)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        // SAFETY: the function only stores the pointer.
        unsafe { tieline_set_running_fmu(null()) }
    }
}

/// No job can go on after an FMU's crash. This thread removes what is unfinished, and ends the process with the code 1.
#[cfg(unix)]
fn guard_against_crashes() {
    use std::io::Read;
    use std::os::fd::IntoRawFd;
    let Ok((mut reader, writer)) = std::io::pipe() else { return };
    // A thread that is still starting needs the loader's lock, which a library that crashes in loading would keep.
    let started = Arc::new(std::sync::Barrier::new(2));
    let has_started = started.clone();
    let wait = move || {
        has_started.wait();
        if reader.read_exact(&mut [0]).is_ok() {
            let mut unfinished = crate::interrupt::lock_unfinished();
            crate::interrupt::tidy_up(&mut unfinished);
            signal_hook::low_level::exit(1);
        }
    };
    if std::thread::Builder::new().spawn(wait).is_ok() {
        started.wait();
        // SAFETY: this runs once, and the descriptor stays open for good.
        unsafe { tieline_guard_against_crashes(writer.into_raw_fd()) }
    }
}

static MAY_DIVERT_DESCRIPTOR: AtomicBool = AtomicBool::new(false);

/// Lets an FMU have the descriptor of the standard output for itself. The caller must print through a copy of it.
pub fn give_up_stdout_descriptor() {
    MAY_DIVERT_DESCRIPTOR.store(true, Ordering::Relaxed);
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
            unsafe {
                tieline_divert_stdout(c_int::from(*guards > 0));
                if MAY_DIVERT_DESCRIPTOR.load(Ordering::Relaxed) {
                    tieline_divert_descriptor(c_int::from(*guards > 0));
                }
            }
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
    archive: Arc<FmuArchive>,
    version: FmiVersion,
    /// The first warning since this was last taken.
    pub warning: Option<String>,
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
    library: Option<Library>,
    _folder: UnpackedFmu,
    _diversion: StdoutDiversion,
}

// SAFETY: the standard ties an instance to no thread, and every call here needs `&mut self`.
unsafe impl Send for FmuInstance {}

impl FmuInstance {
    pub fn load(archive: &Arc<FmuArchive>) -> CallResult<Self> {
        #[cfg(unix)]
        {
            static GUARD: std::sync::Once = std::sync::Once::new();
            GUARD.call_once(guard_against_crashes);
        }
        let (binary, version) = (archive.binary()?, archive.description.version);
        let folder = archive.unpack().map_err(|cause| format!("it cannot be unpacked: {cause}"))?;
        let diversion = StdoutDiversion::begin();
        let _running = Running::fmu(&archive.name);
        // SAFETY: loading runs the FMU's own code, which the user has asked for.
        let library = unsafe { Library::new(folder.path().join(binary)) }.map_err(|cause| {
            let detail = std::error::Error::source(&cause).map_or(cause.to_string(), ToString::to_string);
            let hint = match detail.contains("undefined symbol: Py") || detail.contains("undefined symbol: _Py") {
                true => "; it needs Python, so run it from the Python package, or set LD_PRELOAD to your libpython3.so",
                false => "",
            };
            format!("its library cannot be loaded: {}{hint}", detail.replace(&*folder.path().to_string_lossy(), ""))
        })?;
        let c_strings = [archive.description.token.clone(), resources(folder.path(), version)];
        let mut instance = Self {
            archive: archive.clone(),
            version,
            warning: None,
            component: null_mut(),
            is_running: false,
            do_step: None,
            accessors: Default::default(),
            c_strings: c_strings.map(|text| CString::new(text).unwrap_or_default()),
            library: Some(library),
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
        let found =
            self.library.as_ref().and_then(|library| unsafe { library.get::<AnyFunction>(name.as_bytes()) }.ok());
        found.map(|symbol| *symbol).ok_or_else(|| format!("its library has no function {name}"))
    }

    fn instantiate(&mut self) -> CallResult {
        let (name, [token, resources]) = (c"tieline".as_ptr(), self.c_strings.each_ref().map(|text| text.as_ptr()));
        self.component = match self.version {
            FmiVersion::Two => call!(self.function("Instantiate")?;
                name => Text, CO_SIMULATION => c_int, token => Text, resources => Text, &CALLBACKS => *const Callbacks,
                0 => c_int, 0 => c_int; InstancePointer),
            FmiVersion::Three => call!(self.function("InstantiateCoSimulation")?;
                name => Text, token => Text, resources => Text, false => bool, true => bool, false => bool, false => bool,
                null() => *const u32, 0 => usize, null_mut() => *mut c_void,
                tieline_note_fmu_message => unsafe extern "C" fn(*mut c_void, c_int, Text, Text),
                None => Option<AnyFunction>; InstancePointer),
        };
        self.check_status("Instantiate", if self.component.is_null() { FATAL } else { 0 })?;
        self.log_only_faults();
        Ok(())
    }

    /// In FMI 3, an FMU logs even its errors only if logging is on. All its other categories would slow it down.
    fn log_only_faults(&self) {
        let categories = Vec::from_iter(self.archive.description.fault_categories.iter().map(|name| name.as_ptr()));
        if let (FmiVersion::Three, [_, ..], Ok(set_logging)) =
            (self.version, &categories[..], self.function("SetDebugLogging"))
        {
            call!(set_logging; self.component => InstancePointer, true => bool, categories.len() => usize, categories.as_ptr() => *const Text);
        }
    }

    fn live_component(&self) -> CallResult<InstancePointer> {
        if self.component.is_null() { Err("it has failed before".into()) } else { Ok(self.component) }
    }

    fn check_status(&mut self, function: &str, status: c_int) -> CallResult {
        let mut messages = LOGGED.take();
        let meaning = match status {
            0 if messages.is_empty() => return Ok(()),
            0 | WARNING => {
                let unexplained = || format!("{} has returned a warning", self.full_name(function));
                let warning = messages.pop().unwrap_or_else(unexplained);
                self.warning.get_or_insert(warning);
                return Ok(());
            }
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

    /// Replaces an instance that has run by a new one. The standard's reset is not used, since some exporters crash or
    /// leak in it.
    pub fn renew(&mut self) -> CallResult {
        if !self.is_running {
            return Ok(());
        }
        self.release();
        self.instantiate()
    }

    /// Structural parameters can be set only between a call with `true` and one with `false`.
    pub fn configure(&mut self, begins: bool) -> CallResult {
        self.call_by_name(if begins { "EnterConfigurationMode" } else { "ExitConfigurationMode" })
    }

    pub fn set_text(&mut self, reference: u32, text: &CStr) -> CallResult {
        let (component, setter, text) = (self.live_component()?, self.function("SetString")?, text.as_ptr());
        let status = match self.version {
            FmiVersion::Two => {
                call!(setter; component => InstancePointer, &reference => *const u32, 1 => usize, &text => *const Text)
            }
            FmiVersion::Three => {
                call!(setter; component => InstancePointer, &reference => *const u32, 1 => usize, &text => *const Text, 1 => usize)
            }
        };
        self.check_status("SetString", status)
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
        let archive = self.archive.clone();
        let _running = Running::fmu(&archive.name);
        self.release();
        // Unloading runs the FMU's destructors, which may crash too.
        self.library = None;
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
