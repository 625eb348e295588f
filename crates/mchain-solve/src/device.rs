//! Where corrections are found: the user's choice, the opening of a GPU, and what one solve knows of it.

use std::fmt;
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;

use mchain_core::{Error, Result};

std::cfg_select! {
    feature = "gpu" => {
        mod adapter;
        pub(crate) use adapter::{Gpu, adapters, explain, open};
    }
    _ => {
        /// This build has none.
        pub(crate) enum Gpu {}

        impl Gpu {
            fn name(&self) -> &str {
                match *self {}
            }

            fn shares_memory(&self) -> bool {
                match *self {}
            }
        }

        fn adapters() -> Vec<String> {
            Vec::new()
        }

        fn open(device: &Device) -> Result<Gpu> {
            let help = "build it with the cargo feature `gpu`, as in `cargo build --release --features gpu`";
            Err(mchain_core::Cause::NoDevice
                .error(format!("the device `{device}` needs GPU support, which this build of mchain lacks"))
                .with_help(mchain_core::message![help, ", or use ", mchain_core::Setting::Device.to(Device::Cpu)]))
        }
    }
}

/// Where iterations find their corrections. Residuals and proofs are always the processor's.
///
/// Any but [`Device::Cpu`] needs the cargo feature `gpu`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Device {
    /// `cpu`: the processor's threads.
    #[default]
    Cpu,
    /// `gpu`: a discrete GPU if there is one, and otherwise any adapter that is not software.
    Gpu,
    /// The first adapter with this in its name, in any case. Only this can choose a software adapter.
    Named(String),
}

impl Device {
    /// The names of this machine's adapters. There are none without the feature `gpu`.
    pub fn adapters() -> Vec<String> {
        adapters()
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Cpu => "cpu",
            Self::Gpu => "gpu",
            Self::Named(part) => part,
        })
    }
}

impl FromStr for Device {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        match word.trim().to_lowercase().as_str() {
            "" => Err(Error::input("the device has no name").with_help("give cpu, gpu, or part of an adapter's name")),
            "cpu" => Ok(Self::Cpu),
            "gpu" => Ok(Self::Gpu),
            _ => Ok(Self::Named(word.trim().into())),
        }
    }
}

/// A GPU that is opened on a thread of its own, since that can take seconds.
pub(crate) struct Opening {
    device: Device,
    gpu: Arc<OnceLock<Result<Arc<Gpu>>>>,
    thread: Option<JoinHandle<()>>,
}

impl Opening {
    pub(crate) fn start(device: Device) -> Self {
        let gpu = Arc::new(OnceLock::new());
        let (opened, chosen) = (Arc::clone(&gpu), device.clone());
        // If there is no thread to be had, the first solve opens it.
        let thread = std::thread::Builder::new().spawn(move || _ = opened.get_or_init(|| open(&chosen).map(Arc::new)));
        Self { device, gpu, thread: thread.ok() }
    }

    #[cfg(feature = "gpu")]
    pub(crate) fn done(gpu: Arc<Gpu>) -> Self {
        Self { device: Device::Named(gpu.name().into()), gpu: Arc::new(Ok(gpu).into()), thread: None }
    }

    /// Waits until it is open, and lends it to one solve.
    pub(crate) fn lend(&self) -> Result<Accelerator> {
        let gpu = self.gpu.get_or_init(|| open(&self.device).map(Arc::new)).clone()?;
        Ok(Accelerator { gpu, is_used: AtomicBool::new(false), failure: OnceLock::new() })
    }
}

impl Drop for Opening {
    /// A driver may crash if the process exits while it is starting.
    fn drop(&mut self) {
        if let Some(thread) = self.thread.take() {
            _ = thread.join();
        }
    }
}

impl fmt::Debug for Opening {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.device, f)
    }
}

/// The GPU of one solve.
pub(crate) struct Accelerator {
    pub(crate) gpu: Arc<Gpu>,
    is_used: AtomicBool,
    /// A solve does without many a part that fails, such as a curve. But it must not hide that its device has failed.
    failure: OnceLock<Error>,
}

impl Accelerator {
    pub(crate) fn name(&self) -> &str {
        self.gpu.name()
    }

    pub(crate) fn has_own_memory(&self) -> bool {
        !self.gpu.shares_memory()
    }

    /// Notes that it was given work, and how that ended.
    pub(crate) fn note<T>(&self, outcome: Result<T>) -> Result<T> {
        self.is_used.store(true, Relaxed);
        if let Err(error @ Error::System(_)) = &outcome {
            _ = self.failure.set(error.clone());
        }
        outcome
    }

    pub(crate) fn is_used(&self) -> bool {
        self.is_used.load(Relaxed)
    }

    /// Fails if it has at any time in this solve.
    pub(crate) fn check(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }
}
