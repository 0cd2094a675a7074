//! An FMU's shared library, and the C functions of FMI 2 and 3 in it.
//!
//! The signatures are those of the standard's `fmi2FunctionTypes.h` and `fmi3FunctionTypes.h`.
//! Everything here rests on the FMU keeping to them: it is native code that the user chose to run.
#![allow(unsafe_code, reason = "an FMU is a foreign library")]

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::{null, null_mut};
use std::sync::Arc;

use super::FmuError;
use super::description::{Description, Variable, Version};

type Component = *mut c_void;
type Text = *const c_char;
type Status = c_int;
/// The address of a function, of a signature that its name implies.
type Address = usize;

/// Calls the function at an [`Address`] with these typed arguments.
macro_rules! call {
    ($address:expr, $($argument:expr => $type:ty),* ; $result:ty) => {{
        let address: Address = $address;
        // SAFETY: the address is that of the standard's function with this signature, in a library
        // that is still loaded, and each pointer is valid for the length of the call.
        unsafe { std::mem::transmute::<Address, unsafe extern "C" fn($($type),*) -> $result>(address)($($argument),*) }
    }};
}

/// A loaded binary.
#[derive(Debug)]
pub(super) struct Library {
    handle: usize,
    version: Version,
    identifier: String,
}

impl Library {
    pub fn load(path: &Path, description: &Description) -> Result<Self, FmuError> {
        let path = c_string(path.as_os_str().as_bytes());
        // SAFETY: the path ends in NUL. Loading runs the FMU's initialisers, as the user asked.
        let handle = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_LAZY | libc::RTLD_LOCAL) };
        if handle.is_null() {
            // SAFETY: `dlerror` gives null, or this thread's message, which ends in NUL.
            let reason = unsafe { text(libc::dlerror()) };
            let reason = reason.rsplit("/binaries/").next().unwrap_or_default();
            return Err(FmuError::Library(format!(
                "{reason}; it must be built for this platform, with the libraries that it needs installed"
            )));
        }
        let library = Self {
            handle: handle as usize,
            version: description.version,
            identifier: description.identifier.clone(),
        };
        library.required(library.by_version("Instantiate", "InstantiateCoSimulation"))?;
        library.required("DoStep")?;
        Ok(library)
    }

    fn by_version<T>(&self, two: T, three: T) -> T {
        if self.version == Version::Two {
            two
        } else {
            three
        }
    }

    /// The function `fmi2NAME` or `fmi3NAME`, which may have the model's identifier in front.
    fn function(&self, name: &str) -> Option<Address> {
        let name = format!("fmi{}{name}", self.by_version(2, 3));
        let prefixed = format!("{}_{name}", self.identifier);
        [name, prefixed].into_iter().find_map(|name| {
            let name = c_string(name.as_bytes());
            // SAFETY: the handle is open, and the name ends in NUL.
            let address = unsafe { libc::dlsym(self.handle as *mut c_void, name.as_ptr()) };
            (!address.is_null()).then_some(address as Address)
        })
    }

    fn required(&self, name: &str) -> Result<Address, FmuError> {
        let version = self.by_version(2, 3);
        self.function(name).ok_or_else(|| {
            FmuError::Library(format!(
                "it lacks the function fmi{version}{name}; export it again"
            ))
        })
    }

    /// The way to `"Get"` or `"Set"` all elements of `variable`.
    pub fn access(&self, verb: &str, variable: &Variable) -> Result<Access, FmuError> {
        let kind = match variable.kind.as_str() {
            "Enumeration" => self.by_version("Integer", "Int64"),
            kind => kind,
        };
        let number = match kind {
            "Real" | "Float64" => Number::Double,
            "Float32" => Number::Single,
            "Boolean" => Number::Whole(self.by_version(4, 1)),
            "Int8" | "UInt8" => Number::Whole(1),
            "Int16" | "UInt16" => Number::Whole(2),
            "Int64" | "UInt64" => Number::Whole(8),
            _ => Number::Whole(4),
        };
        Ok(Access {
            function: self.required(&format!("{verb}{kind}"))?,
            reference: variable.reference,
            number,
            values: variable.start.iter().map(|_| 0).collect(),
        })
    }
}

impl Drop for Library {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and each instance holds the library, so none is left.
        unsafe { libc::dlclose(self.handle as *mut c_void) };
    }
}

#[derive(Debug, Clone, Copy)]
enum Number {
    Double,
    Single,
    /// Of this many bytes.
    Whole(usize),
}

/// A variable's getter or setter, with its values as the FMU takes them.
pub(super) struct Access {
    function: Address,
    reference: u32,
    number: Number,
    /// Room for each element, in the widest type. Narrower ones are packed from the start.
    values: Box<[u64]>,
}

impl Access {
    pub fn write(&mut self, element: usize, value: f64) {
        let (bits, bytes) = match self.number {
            Number::Double => (value.to_bits(), 8),
            Number::Single => ((value as f32).to_bits().into(), 4),
            Number::Whole(bytes) => (value as i64 as u64, bytes),
        };
        // FMI's platforms are all little-endian.
        let (word, shift) = (
            &mut self.values[element * bytes / 8],
            element * bytes % 8 * 8,
        );
        let mask = u64::MAX >> (64 - 8 * bytes);
        *word = *word & !(mask << shift) | (bits & mask) << shift;
    }

    /// An element of a real variable.
    pub fn read(&self, element: usize) -> f64 {
        match self.number {
            Number::Single => {
                f32::from_bits((self.values[element / 2] >> (element % 2 * 32)) as u32).into()
            }
            _ => f64::from_bits(self.values[element]),
        }
    }
}

/// One instance of the model. Each method that fails gives the reason in words.
pub(super) struct Instance {
    library: Arc<Library>,
    component: usize,
    do_step: Address,
    /// The worst status so far, or `STARTING`.
    status: Status,
}

const STARTING: Status = -1;
const WARNING: Status = 1;
const FATAL: Status = 4;

/// `fmi2CallbackFunctions`, which an instance may refer to for as long as it lives.
#[repr(C)]
struct Callbacks {
    logger: Logger,
    allocate: unsafe extern "C" fn(usize, usize) -> *mut c_void,
    free: unsafe extern "C" fn(*mut c_void),
    step_finished: usize,
    environment: usize,
}

static CALLBACKS: Callbacks = Callbacks {
    logger: log_formatted,
    allocate: libc::calloc,
    free: libc::free,
    step_finished: 0,
    environment: 0,
};

impl Instance {
    /// An instance that is yet to be initialised, with the `resources` folder of its FMU.
    pub fn new(library: Arc<Library>, token: &str, resources: &Path) -> Result<Self, String> {
        MESSAGE.take();
        let function = |name| library.required(name).map_err(|error| error.to_string());
        let (name, token) = (c"plant".as_ptr(), c_string(token.as_bytes()));
        let folder = [resources.as_os_str().as_bytes(), b"/"].concat();
        let component = match library.version {
            Version::Two => {
                let escaped = |byte: &u8| match byte {
                    b'/' | b'-' | b'_' | b'.' | b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' => {
                        char::from(*byte).to_string()
                    }
                    _ => format!("%{byte:02X}"),
                };
                let uri = format!("file://{}", folder.iter().map(escaped).collect::<String>());
                let uri = c_string(uri.as_bytes());
                // 1 is co-simulation. It is not visible, and keeps no debug log.
                call!(function("Instantiate")?, name => Text, 1 => c_int, token.as_ptr() => Text, uri.as_ptr() => Text,
                    &CALLBACKS => *const Callbacks, 0 => c_int, 0 => c_int; Component)
            }
            Version::Three => {
                let folder = c_string(&folder);
                // Not visible, no debug log, no event mode, no early return, no intermediate updates.
                call!(function("InstantiateCoSimulation")?, name => Text, token.as_ptr() => Text, folder.as_ptr() => Text,
                    false => bool, false => bool, false => bool, false => bool, null() => *const u32, 0 => usize,
                    null_mut() => Component, log => extern "C" fn(Component, Status, Text, Text), 0 => Address; Component)
            }
        };
        if component.is_null() {
            return Err(reason("gave no instance"));
        }
        Ok(Self {
            do_step: function("DoStep")?,
            library,
            component: component as usize,
            status: STARTING,
        })
    }

    /// Initialises it for a run from the time `start` in s, with no end.
    pub fn initialise(&mut self, start: f64) -> Result<(), String> {
        let it = self.component as Component;
        if let Some(set_up) = self.library.function("SetupExperiment") {
            self.judge(call!(set_up, it => Component, 0 => c_int, 0.0 => f64, start => f64, 0 => c_int, 0.0 => f64; Status))?;
        }
        if let Some(enter) = self.library.function("EnterInitializationMode") {
            self.judge(match self.library.version {
                Version::Two => call!(enter, it => Component; Status),
                Version::Three => call!(enter, it => Component, false => bool, 0.0 => f64, start => f64, false => bool, 0.0 => f64; Status),
            })?;
        }
        if let Some(exit) = self.library.function("ExitInitializationMode") {
            self.judge(call!(exit, it => Component; Status))?;
        }
        self.status = 0;
        Ok(())
    }

    /// Gets or sets a variable.
    pub fn exchange(&mut self, access: &mut Access) -> Result<(), String> {
        let (it, reference) = (self.component as Component, &raw const access.reference);
        let (values, count) = (access.values.as_mut_ptr(), access.values.len());
        self.judge(match self.library.version {
            Version::Two => call!(access.function, it => Component, reference => *const u32, 1 => usize, values => *mut u64; Status),
            Version::Three => call!(access.function, it => Component, reference => *const u32, 1 => usize, values => *mut u64, count => usize; Status),
        })
    }

    /// Advances from `time` by `step`, both in s.
    pub fn step(&mut self, time: f64, step: f64) -> Result<(), String> {
        let it = self.component as Component;
        let ([mut event, mut ends, mut early], mut reached) = ([0u8; 3], 0.0);
        self.judge(match self.library.version {
            Version::Two => call!(self.do_step, it => Component, time => f64, step => f64, 1 => c_int; Status),
            Version::Three => call!(self.do_step, it => Component, time => f64, step => f64, true => bool,
                &raw mut event => *mut u8, &raw mut ends => *mut u8, &raw mut early => *mut u8, &raw mut reached => *mut f64; Status),
        })?;
        match (ends, early) {
            (0, 0) => Ok(()),
            (0, _) => Err(reason("returned before the step's end")),
            _ => Err(reason("asked to end the simulation")),
        }
    }

    fn judge(&mut self, status: Status) -> Result<(), String> {
        if (0..=WARNING).contains(&status) {
            return Ok(());
        }
        self.status = status;
        Err(reason(match status {
            2 => "answered Discard",
            3 => "answered Error",
            FATAL => "answered Fatal",
            _ => "answered with a status that is not supported",
        }))
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        let it = self.component as Component;
        if let Some(terminate) = self
            .library
            .function("Terminate")
            .filter(|_| self.status == 0)
        {
            call!(terminate, it => Component; Status);
        }
        // After Fatal, the standard allows no call at all.
        if let Some(free) = self
            .library
            .function("FreeInstance")
            .filter(|_| self.status != FATAL)
        {
            call!(free, it => Component; ());
        }
    }
}

/// Runs `function` when the process exits in good order.
pub(super) fn at_exit(function: extern "C" fn()) {
    // SAFETY: the function takes nothing, and is part of this program.
    unsafe { libc::atexit(function) };
}

thread_local! {
    /// The latest complaint of an FMU that this thread called.
    static MESSAGE: RefCell<String> = const { RefCell::new(String::new()) };
}

fn reason(what: &str) -> String {
    match MESSAGE.take() {
        message if message.is_empty() => format!("the FMU {what}, with no message"),
        message => format!("the FMU {what}, saying {message:?}"),
    }
}

extern "C" fn log(_: Component, status: Status, _: Text, message: Text) {
    if status >= WARNING {
        // SAFETY: the standard has the message end in NUL.
        MESSAGE.set(unsafe { text(message) });
    }
}

type Logger = extern "C" fn(
    Component,
    Text,
    Status,
    Text,
    Text,
    usize,
    usize,
    usize,
    usize,
    f64,
    f64,
    f64,
    f64,
);

/// FMI 2's logger is variadic, like `printf`, which Rust cannot define. On Linux, integers and
/// reals each take their own places in order, so the first four of each can be passed on.
extern "C" fn log_formatted(
    environment: Component,
    _: Text,
    status: Status,
    category: Text,
    format: Text,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    w: f64,
    x: f64,
    y: f64,
    z: f64,
) {
    if status < WARNING {
        return;
    }
    // SAFETY: the standard has the format end in NUL.
    let written = unsafe { text(format) };
    let is_plain = |conversion: &str| {
        let letter =
            conversion.trim_start_matches(|it: char| it.is_ascii_digit() || ".-+lz".contains(it));
        letter.starts_with(['s', 'd', 'i', 'u', 'x', 'f', 'g', 'e'])
    };
    let conversions = written.split('%').skip(1);
    if !(1..=4).contains(&conversions.clone().count()) || !conversions.clone().all(is_plain) {
        return log(environment, status, category, format);
    }
    let mut message = [0; 1024];
    // SAFETY: the buffer's length is given, and each conversion finds the FMU's own argument.
    unsafe {
        libc::snprintf(
            message.as_mut_ptr(),
            message.len(),
            format,
            a,
            b,
            c,
            d,
            w,
            x,
            y,
            z,
        )
    };
    log(environment, status, category, message.as_ptr());
}

/// The start of a C string, which must be null or end in NUL.
unsafe fn text(text: Text) -> String {
    // SAFETY: the caller's promise.
    let text = (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) });
    text.unwrap_or_default()
        .to_string_lossy()
        .trim()
        .chars()
        .take(1000)
        .collect()
}

fn c_string(bytes: &[u8]) -> CString {
    CString::new(bytes).unwrap_or_default()
}
