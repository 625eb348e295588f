//! Finding an adapter and opening it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use wgpu::DeviceType;

use crate::fault::Fault;
use crate::shader::Arguments;

/// Limits under the adapter's own.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// An array of more bytes is split into pieces, each with its own binding.
    pub binding_bytes: u64,
    /// The most workgroups in a dispatch. Each takes as many rows in turn as that leaves it.
    pub workgroups: u32,
}

impl Default for Limits {
    /// The workgroups fill the largest devices several times over, and one workgroup can still add up their sums.
    fn default() -> Self {
        Self { binding_bytes: 1 << 31, workgroups: 4096 }
    }
}

/// An open device, which any number of sessions can share.
pub struct Gpu {
    pub(crate) device: wgpu::Device,
    pub(crate) queue: wgpu::Queue,
    pub(crate) limits: Limits,
    info: wgpu::AdapterInfo,
    /// The first error that the driver reported. Nothing that the device does afterwards counts.
    failure: Arc<OnceLock<String>>,
    /// By their source.
    pipelines: Mutex<HashMap<String, wgpu::ComputePipeline>>,
}

/// The names of the adapters, with the likeliest to be fast first.
pub fn adapters() -> Vec<String> {
    names(&ranked_adapters())
}

fn names(adapters: &[wgpu::Adapter]) -> Vec<String> {
    let mut names = Vec::new();
    // One card may be there under two interfaces.
    for name in adapters.iter().map(|adapter| adapter.get_info().name) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names
}

fn ranked_adapters() -> Vec<wgpu::Adapter> {
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor {
        flags: wgpu::InstanceFlags::empty(),
        // Past its budget, a driver would move buffers to the processor's memory and crawl.
        memory_budget_thresholds: wgpu::MemoryBudgetThresholds {
            for_resource_creation: Some(100),
            for_device_loss: None,
        },
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    });
    let mut adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::PRIMARY));
    adapters.sort_by_key(|adapter| match adapter.get_info().device_type {
        DeviceType::DiscreteGpu => 0,
        DeviceType::IntegratedGpu | DeviceType::VirtualGpu | DeviceType::Other => 1,
        DeviceType::Cpu => 2,
    });
    adapters
}

impl Gpu {
    /// Opens the first adapter whose name has this `part`, in any case. With none, the first that is not software.
    pub fn open(part: Option<&str>, limits: Limits) -> Result<Self, Fault> {
        let adapters = ranked_adapters();
        let is_chosen = |adapter: &&wgpu::Adapter| match part {
            Some(part) => adapter.get_info().name.to_lowercase().contains(&part.to_lowercase()),
            None => adapter.get_info().device_type != DeviceType::Cpu,
        };
        let adapter = adapters.iter().find(is_chosen).ok_or_else(|| Fault::NoAdapter { found: names(&adapters) })?;
        let own = adapter.limits();
        let request = wgpu::DeviceDescriptor {
            required_features: wgpu::Features::IMMEDIATES,
            required_limits: own.clone(),
            ..Default::default()
        };
        let (device, queue) =
            pollster::block_on(adapter.request_device(&request)).map_err(|error| Fault::Refused(error.to_string()))?;

        // Without a handler, an error is a panic.
        let failure = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (failure.clone(), failure.clone());
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| _ = on_error.set(error.to_string())));
        device.set_device_lost_callback(move |reason, message| {
            _ = on_loss.set(if message.is_empty() { format!("{reason:?}").to_lowercase() } else { message });
        });

        let binding_bytes = limits.binding_bytes.min(own.max_storage_buffer_binding_size).min(own.max_buffer_size);
        let limits = Limits {
            // A power of two holds whole elements of any type.
            binding_bytes: 1 << binding_bytes.ilog2(),
            workgroups: limits.workgroups.min(own.max_compute_workgroups_per_dimension),
        };
        Ok(Self { device, queue, limits, info: adapter.get_info(), failure, pipelines: Mutex::default() })
    }

    /// The adapter's name.
    pub fn name(&self) -> &str {
        &self.info.name
    }

    /// Whether its arrays take up the processor's memory.
    pub fn shares_memory(&self) -> bool {
        matches!(self.info.device_type, DeviceType::Cpu | DeviceType::IntegratedGpu)
    }

    /// Drops the device as a failing driver would, so that every session on it ends in [`Fault::Lost`].
    pub fn lose(&self) {
        self.device.destroy();
    }

    pub(crate) fn check(&self) -> Result<(), Fault> {
        self.failure.get().map_or(Ok(()), |reason| Err(Fault::Lost(reason.clone())))
    }

    /// Waits for all that has been submitted.
    pub(crate) fn wait(&self) -> Result<(), Fault> {
        // `wgpu::Device::poll` panics if the device is lost meanwhile, where the call beneath it returns an error.
        let core = self.device.as_core().ok_or_else(|| Fault::Refused("it has no native driver".into()))?;
        core.poll(wgpu::wgt::PollType::wait_indefinitely()).map_err(|error| Fault::Lost(error.to_string()))?;
        self.check()
    }

    /// Compiles a kernel, once. `written` says for each of its bindings whether it is.
    pub(crate) fn pipeline(&self, source: String, written: &[bool]) -> wgpu::ComputePipeline {
        let mut pipelines = self.pipelines.lock().unwrap_or_else(PoisonError::into_inner);
        pipelines.entry(source).or_insert_with_key(|source| self.compile(source, written)).clone()
    }

    fn compile(&self, source: &str, written: &[bool]) -> wgpu::ComputePipeline {
        let entry = |(binding, &is_written): (u32, &bool)| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty: wgpu::BufferBindingType::Storage { read_only: !is_written },
                has_dynamic_offset: false,
                min_binding_size: None,
            },
            count: None,
        };
        let (device, entries) = (&self.device, Vec::from_iter((0..).zip(written).map(entry)));
        let group =
            device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries });
        let layout = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            label: None,
            bind_group_layouts: &[Some(&group)],
            immediate_size: size_of::<Arguments>() as u32,
        });
        let source = wgpu::ShaderSource::Wgsl(source.into());
        device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: Some(&layout),
            module: &device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source }),
            entry_point: None,
            compilation_options: wgpu::PipelineCompilationOptions {
                constants: &[],
                zero_initialize_workgroup_memory: false,
            },
            cache: None,
        })
    }
}
