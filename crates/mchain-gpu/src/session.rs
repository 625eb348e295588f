//! The arrays and queued work of one solver, and the transfers to and from them.

use std::collections::HashMap;
use std::marker::PhantomData;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use wgpu::BufferUsages as Usage;

use crate::array::{Array, Element, Storage};
use crate::device::Gpu;
use crate::fault::Fault;
use crate::shader::{Arguments, Binding, Kernel, Loop, THREADS};

/// Transfers go in parts of this size, so that the driver uses the same memory for them again. Fresh memory is slower.
const TRANSFER_BYTES: usize = 1 << 24;
/// Dispatches are submitted so many at a time, so that the device runs some while the next are encoded.
const DISPATCHES_PER_SUBMISSION: usize = 128;
/// Kernels count in 32 bits, and step past an array's end by up to a dispatch's threads.
const MOST_ELEMENTS: usize = 0xF000_0000;

/// The places among a session's scalars, which hold four numbers each. Inner products take the first four places.
pub(crate) const QUOTIENT: u32 = 4;
pub(crate) const SUM: u32 = 5;
pub(crate) const ONE: u32 = 6;
pub(crate) const SCALARS: usize = 7;

/// What a session has asked of its device.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    /// The kernels that were started.
    pub dispatches: u64,
    /// The times that the processor waited for a result.
    pub round_trips: u64,
    /// What the kernels read and wrote, if a pass over the rows fetches no element twice.
    pub device_bytes: f64,
    /// What was copied to the device and from it.
    pub copied_bytes: u64,
}

/// A kernel with its arrays.
struct Bound {
    pipeline: wgpu::ComputePipeline,
    group: wgpu::BindGroup,
}

struct Dispatch {
    /// Its place among the session's bound kernels.
    bound: usize,
    arguments: Arguments,
    workgroups: u32,
}

/// One solver's use of a device. After a fault it does nothing more, and reading from it gives that fault.
pub struct Session {
    gpu: Arc<Gpu>,
    most_bytes: u64,
    held_bytes: u64,
    arrays: u32,
    bound: Vec<Bound>,
    /// The place in `bound` of each kernel with the arrays of these ids.
    places: HashMap<(Kernel, Vec<u32>), usize>,
    queued: Vec<Dispatch>,
    /// Written since the last submission.
    staged_bytes: usize,
    /// What the processor reads from.
    outbox: wgpu::Buffer,
    traffic: Traffic,
    fault: Option<Fault>,
    /// Each workgroup's sums, and the totals that later kernels read.
    pub(crate) partials: Array<[f32; 4]>,
    pub(crate) scalars: Array<[f32; 4]>,
}

/// `None` if the device has no room for it.
fn new_buffer(gpu: &Gpu, size: u64, usage: Usage) -> Option<wgpu::Buffer> {
    let scope = gpu.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
    let buffer =
        gpu.device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false });
    pollster::block_on(scope.pop()).is_none().then_some(buffer)
}

fn new_array<T: Element>(gpu: &Gpu, id: u32, length: usize) -> Option<Array<T>> {
    let piece_length = gpu.limits.binding_bytes as usize / size_of::<T>();
    // No binding may be empty.
    let room = length.max(1);
    let piece = |first: usize| {
        let size = piece_length.min(room - first) * size_of::<T>();
        new_buffer(gpu, size as u64, Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST)
    };
    let pieces = (0..room).step_by(piece_length).map(piece).collect::<Option<_>>()?;
    let bytes = (length * size_of::<T>()) as u64;
    Some(Array { storage: Storage { id, wgsl: T::WGSL, length, bytes, piece_length, pieces }, element: PhantomData })
}

impl Session {
    /// A session whose arrays may take so many bytes, if the device has them.
    pub fn new(gpu: Arc<Gpu>, most_bytes: u64) -> Result<Self, Fault> {
        // The arrays of earlier sessions are freed only when their work is seen to be done.
        gpu.wait()?;
        let full = || Fault::Memory { needed: TRANSFER_BYTES as u64 };
        let mut session = Self {
            most_bytes,
            held_bytes: 0,
            arrays: 2,
            bound: Vec::new(),
            places: HashMap::new(),
            queued: Vec::new(),
            staged_bytes: 0,
            outbox: new_buffer(&gpu, TRANSFER_BYTES as u64, Usage::MAP_READ | Usage::COPY_DST).ok_or_else(full)?,
            traffic: Traffic::default(),
            fault: None,
            partials: new_array(&gpu, 0, 2 * gpu.limits.workgroups as usize).ok_or_else(full)?,
            scalars: new_array(&gpu, 1, SCALARS).ok_or_else(full)?,
            gpu,
        };
        session.write(&session.scalars.clone(), ONE as usize, &[[1.0; 4]]);
        Ok(session)
    }

    /// The bytes of its arrays.
    pub fn held_bytes(&self) -> u64 {
        self.held_bytes
    }

    /// What it has done since this was last called.
    pub fn take_traffic(&mut self) -> Traffic {
        std::mem::take(&mut self.traffic)
    }

    /// Fails if anything has gone wrong so far.
    pub fn check(&self) -> Result<(), Fault> {
        self.fault.clone().map_or_else(|| self.gpu.check(), Err)
    }

    /// A new array, all 0. It takes up memory until the session ends.
    pub fn zeros<T: Element>(&mut self, length: usize) -> Result<Array<T>, Fault> {
        self.check()?;
        if length > MOST_ELEMENTS {
            return Err(Fault::Unaddressable);
        }
        let needed = self.held_bytes + (length * size_of::<T>()) as u64;
        let array = if needed <= self.most_bytes { new_array(&self.gpu, self.arrays, length) } else { None };
        let array = array.ok_or(Fault::Memory { needed })?;
        self.held_bytes = needed;
        self.arrays += 1;
        Ok(array)
    }

    /// A new array with these `elements`.
    pub fn upload<T: Element>(&mut self, elements: &[T]) -> Result<Array<T>, Fault> {
        let array = self.zeros(elements.len())?;
        self.write(&array, 0, elements);
        Ok(array)
    }

    /// Copies `elements` into an `array`, from its `first` on.
    pub fn write<T: Element>(&mut self, array: &Array<T>, first: usize, elements: &[T]) {
        // A write comes before all the dispatches of its submission.
        if !self.queued.is_empty() {
            self.submit(|_| {});
        }
        for stretch in array.stretches(first..first + elements.len(), TRANSFER_BYTES) {
            if self.check().is_err() {
                return;
            }
            let bytes: &[u8] =
                bytemuck::cast_slice(&elements[stretch.elements.start - first..stretch.elements.end - first]);
            self.gpu.queue.write_buffer(stretch.buffer, stretch.offset, bytes);
            self.traffic.copied_bytes += bytes.len() as u64;
            self.staged_bytes += bytes.len();
            if self.staged_bytes >= TRANSFER_BYTES {
                // The device copies one part while the next is staged.
                self.fault = self.gpu.wait().err();
                self.submit(|_| {});
            }
        }
    }

    /// Waits for the queued kernels, and then calls `take(first, elements)` for each part of an `array` in turn.
    pub fn read<T: Element>(&mut self, array: &Array<T>, mut take: impl FnMut(usize, &[T])) -> Result<(), Fault> {
        for stretch in array.stretches(0..array.length(), TRANSFER_BYTES) {
            self.check()?;
            let (bytes, outbox) = ((stretch.elements.len() * size_of::<T>()) as u64, self.outbox.clone());
            self.submit(|encoder| encoder.copy_buffer_to_buffer(stretch.buffer, stretch.offset, &outbox, 0, bytes));
            let view = self.map_outbox(bytes).inspect_err(|fault| self.fault = Some(fault.clone()))?;
            take(stretch.elements.start, bytemuck::cast_slice(&view));
            drop(view);
            outbox.unmap();
            self.traffic.round_trips += 1;
            self.traffic.copied_bytes += bytes;
        }
        Ok(())
    }

    fn map_outbox(&self, bytes: u64) -> Result<wgpu::BufferView, Fault> {
        let (sender, receiver) = mpsc::channel();
        self.outbox.map_async(wgpu::MapMode::Read, ..bytes, move |outcome| _ = sender.send(outcome));
        loop {
            self.gpu.wait()?;
            // Another session's wait may be the one that reports it.
            match receiver.recv_timeout(Duration::from_millis(10)) {
                Ok(Ok(())) => break,
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                _ => return Err(Fault::Lost("a result could not be read".into())),
            }
        }
        self.outbox.get_mapped_range(..bytes).map_err(|error| Fault::Lost(error.to_string()))
    }

    /// Queues a kernel on the rows that its `arguments` name, out of so many `rows`. Returns its workgroups.
    pub(crate) fn dispatch(&mut self, kernel: Kernel, bindings: &[Binding], arguments: Arguments, rows: usize) -> u32 {
        let count = arguments.count as usize;
        let wanted = match kernel.around {
            Loop::Total => 1,
            Loop::LongRows => count,
            Loop::Each | Loop::Partials | Loop::ShortRows => count.div_ceil(THREADS),
        };
        let workgroups = wanted.min(self.gpu.limits.workgroups as usize) as u32;
        let Some(bound) = self.bind(kernel, bindings) else { return workgroups };
        self.queued.push(Dispatch { bound, arguments, workgroups });
        let bytes: u64 = bindings.iter().map(|binding| u64::from(binding.passes) * binding.array.bytes).sum();
        self.traffic.device_bytes += bytes as f64 * count as f64 / rows.max(1) as f64;
        self.traffic.dispatches += 1;
        if self.queued.len() >= DISPATCHES_PER_SUBMISSION {
            self.submit(|_| {});
        }
        workgroups
    }

    /// The place in `bound` of a kernel with these arrays, unless there is a fault.
    fn bind(&mut self, kernel: Kernel, bindings: &[Binding]) -> Option<usize> {
        self.check().ok()?;
        let key = (kernel, Vec::from_iter(bindings.iter().map(|binding| binding.array.id)));
        if let Some(&place) = self.places.get(&key) {
            return Some(place);
        }
        let (mut entries, mut written) = (Vec::new(), Vec::new());
        for binding in bindings {
            for piece in binding.array.pieces.iter() {
                entries
                    .push(wgpu::BindGroupEntry { binding: entries.len() as u32, resource: piece.as_entire_binding() });
                written.push(binding.is_written);
            }
        }
        if entries.len() > self.gpu.device.limits().max_storage_buffers_per_shader_stage as usize {
            self.fault = Some(Fault::Unaddressable);
            return None;
        }
        let pipeline = self.gpu.pipeline(kernel.source(bindings), &written);
        let layout = &pipeline.get_bind_group_layout(0);
        let group =
            self.gpu.device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &entries });
        self.places.insert(key, self.bound.len());
        self.bound.push(Bound { pipeline, group });
        Some(self.bound.len() - 1)
    }

    /// Submits the queued kernels, and then what `last` encodes.
    fn submit(&mut self, last: impl FnOnce(&mut wgpu::CommandEncoder)) {
        let mut encoder = self.gpu.device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_compute_pass(&Default::default());
        let mut current = None;
        for Dispatch { bound, arguments, workgroups } in self.queued.drain(..) {
            // The colours of a sweep differ only in their arguments.
            if current.replace(bound) != Some(bound) {
                pass.set_pipeline(&self.bound[bound].pipeline);
                pass.set_bind_group(0, &self.bound[bound].group, &[]);
            }
            pass.set_immediates(0, bytemuck::bytes_of(&arguments));
            pass.dispatch_workgroups(workgroups, 1, 1);
        }
        drop(pass);
        last(&mut encoder);
        self.gpu.queue.submit([encoder.finish()]);
        self.staged_bytes = 0;
    }
}
