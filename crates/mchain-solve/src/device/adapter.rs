//! Opening the chosen adapter, and the words for its faults.

use mchain_core::{Cause, Error, Result, Setting, message, text};
use mchain_gpu::{Fault, Limits};
pub(crate) use mchain_gpu::{Gpu, adapters};

use super::Device;

pub(crate) fn open(device: &Device) -> Result<Gpu> {
    let part = if let Device::Named(part) = device { Some(part.as_str()) } else { None };
    Gpu::open(part, Limits::default()).map_err(|fault| explain(fault, &device.to_string()))
}

/// The error for a `fault` of the device with this `name`.
pub(crate) fn explain(fault: Fault, name: &str) -> Error {
    let processor = message!["use ", Setting::Device.to(Device::Cpu)];
    let what = format!("the device `{name}` cannot be used: {fault}");
    match fault {
        Fault::NoAdapter { found } if found.is_empty() => {
            Cause::NoDevice.error(what).with_help(message!["install the GPU's driver (on Linux, for Vulkan), or ", processor])
        }
        Fault::NoAdapter { found } => Cause::NoDevice.error(what).with_help(message![
            format!("give part of the name of one of these: {}; or ", found.join("; ")),
            processor,
            ". A software adapter is used only by name"
        ]),
        Fault::Refused(_) => Cause::NoDevice.error(what).with_help(message!["update its driver, or ", processor]),
        Fault::Memory { needed } => Cause::DeviceMemory
            .error(format!("{what} for this chain, which needs at least {}", text::bytes(needed as f64)))
            .with_help(processor),
        Fault::Unaddressable => Cause::DeviceMemory.error(what).with_help(processor),
        Fault::Lost(_) => Cause::DeviceLost.error(what).with_help(message!["solve again, or ", processor]),
    }
}
