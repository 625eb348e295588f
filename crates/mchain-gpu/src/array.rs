//! Arrays on the device, each in as many buffers as its bindings need.

use std::marker::PhantomData;
use std::ops::Range;

/// What an array can hold. Its size is a power of two.
pub trait Element: bytemuck::Pod {
    /// Its type in a kernel.
    const WGSL: &str;
}

impl Element for f32 {
    const WGSL: &str = "f32";
}

impl Element for u32 {
    const WGSL: &str = "u32";
}

impl Element for [u32; 2] {
    const WGSL: &str = "vec2u";
}

impl Element for [f32; 4] {
    const WGSL: &str = "vec4f";
}

/// An array of one session. Its clones are the same array.
#[derive(Clone)]
pub struct Array<T> {
    pub(crate) storage: Storage,
    pub(crate) element: PhantomData<T>,
}

/// An array of numbers.
pub type Vector = Array<f32>;

/// An array, whatever it holds.
#[derive(Clone)]
pub(crate) struct Storage {
    /// Unique in its session.
    pub(crate) id: u32,
    pub(crate) wgsl: &'static str,
    pub(crate) length: usize,
    pub(crate) bytes: u64,
    /// The elements of each piece but the last.
    pub(crate) piece_length: usize,
    pub(crate) pieces: std::sync::Arc<[wgpu::Buffer]>,
}

impl<T> Array<T> {
    /// The number of its elements.
    pub fn length(&self) -> usize {
        self.storage.length
    }

    /// Cuts some `elements` into stretches of at most so many bytes, each with its piece and its offset in that.
    pub(crate) fn stretches(&self, elements: Range<usize>, most_bytes: usize) -> Vec<Stretch<'_>> {
        let Storage { piece_length, pieces, .. } = &self.storage;
        let (mut stretches, mut first) = (Vec::new(), elements.start);
        while first < elements.end {
            let (piece, within) = (first / piece_length, first % piece_length);
            let length = (elements.end - first).min(piece_length - within).min(most_bytes / size_of::<T>());
            let offset = (within * size_of::<T>()) as u64;
            stretches.push(Stretch { elements: first..first + length, buffer: &pieces[piece], offset });
            first += length;
        }
        stretches
    }
}

/// Consecutive elements of one piece.
pub(crate) struct Stretch<'a> {
    pub(crate) elements: Range<usize>,
    pub(crate) buffer: &'a wgpu::Buffer,
    /// In bytes.
    pub(crate) offset: u64,
}
