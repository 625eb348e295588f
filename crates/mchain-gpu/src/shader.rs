//! The source of a kernel: a few lines for one row, inside one of the loops in `shaders/`.
//!
//! Those lines read element i of an array x as `x(i)`, and write it by `set_x(i, value)`. Both functions are made for
//! the pieces that the array has, so no kernel knows of them.

use std::ops::Range;

use crate::array::{Array, Storage};

/// The threads of a workgroup.
pub(crate) const THREADS: usize = 256;
/// The short rows of a slice. So many threads run in step, and read a column of it at once.
pub const SLICE_ROWS: usize = 32;

/// The loop around a kernel's lines.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Loop {
    /// They run for each row `i`.
    Each,
    /// They return the `Sums` of each row `i`, which each workgroup adds up into `partials`.
    Partials,
    /// They run once, with the `sums` of those partials.
    Total,
    /// They run for each row `i`, with the `inflows` that one thread has gathered for it.
    ShortRows,
    /// The same, with a workgroup to gather each row.
    LongRows,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Kernel {
    pub(crate) around: Loop,
    pub(crate) lines: &'static str,
    /// For loops on rows: the matrix and the vector of each product among the `inflows`.
    pub(crate) products: &'static [[&'static str; 2]],
}

/// What a dispatch is told. Kernels know it as `args`.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Arguments {
    pub(crate) numbers: [f32; 4],
    pub(crate) first: u32,
    pub(crate) count: u32,
    pub(crate) index: u32,
    pub(crate) seed: u32,
}

impl Arguments {
    pub(crate) fn over(rows: Range<usize>) -> Self {
        Self { first: rows.start as u32, count: rows.len() as u32, ..Self::default() }
    }

    pub(crate) fn with(mut self, numbers: &[f32]) -> Self {
        self.numbers[..numbers.len()].copy_from_slice(numbers);
        self
    }
}

/// An array under the name that a kernel knows it by.
#[derive(Clone, Copy)]
pub(crate) struct Binding<'a> {
    pub(crate) name: &'static str,
    pub(crate) array: &'a Storage,
    pub(crate) is_written: bool,
    /// How often a pass over all rows moves the array through memory.
    pub(crate) passes: u32,
}

pub(crate) fn read<'a, T>(name: &'static str, array: &'a Array<T>) -> Binding<'a> {
    Binding { name, array: &array.storage, is_written: false, passes: 1 }
}

pub(crate) fn written<'a, T>(name: &'static str, array: &'a Array<T>) -> Binding<'a> {
    Binding { is_written: true, ..read(name, array) }
}

/// Read and written.
pub(crate) fn updated<'a, T>(name: &'static str, array: &'a Array<T>) -> Binding<'a> {
    Binding { passes: 2, ..written(name, array) }
}

impl Kernel {
    pub(crate) fn new(around: Loop, lines: &'static str) -> Self {
        Self { around, lines, products: &[] }
    }

    pub(crate) fn source(self, bindings: &[Binding]) -> String {
        let mut source = format!("const THREADS = {THREADS}u;\nconst SLICE_ROWS = {SLICE_ROWS}u;\n");
        source += include_str!("shaders/common.wgsl");
        let mut first = 0;
        for binding in bindings {
            source += &binding.declarations(first);
            first += binding.array.pieces.len();
        }
        let (around, signature) = match self.around {
            Loop::Each => (include_str!("shaders/each.wgsl"), "(i: u32)"),
            Loop::Partials => (include_str!("shaders/partials.wgsl"), "(i: u32) -> Sums"),
            Loop::Total => (include_str!("shaders/total.wgsl"), "(sums: Sums)"),
            Loop::ShortRows => (include_str!("shaders/short_rows.wgsl"), "(i: u32, inflows: vec4f)"),
            Loop::LongRows => (include_str!("shaders/long_rows.wgsl"), "(i: u32, inflows: vec4f)"),
        };
        source += "fn gather(slice: u32, lane: u32, lanes: u32) -> vec4f {\nvar inflows = vec4f();\n";
        for (which, [matrix, vector]) in self.products.iter().enumerate() {
            let product = include_str!("shaders/product.wgsl").replace("MATRIX", matrix).replace("VECTOR", vector);
            source += &product.replace("WHICH", &which.to_string());
        }
        format!("{source}return inflows;\n}}\nfn kernel_lines{signature} {{\n{}\n}}\n{around}", self.lines)
    }
}

impl Binding<'_> {
    /// Its pieces, in the bindings from the `first` on, and the functions that reach them.
    fn declarations(self, first: usize) -> String {
        let (name, Storage { wgsl, piece_length, pieces, .. }) = (self.name, self.array);
        let access = if self.is_written { "read_write" } else { "read" };
        let (mut variables, mut get, mut set) = (String::new(), String::new(), String::new());
        for piece in 0..pieces.len() {
            let (binding, start) = (first + piece, piece * piece_length);
            variables +=
                &format!("@group(0) @binding({binding}) var<storage, {access}> {name}_{piece}: array<{wgsl}>;\n");
            let is_last = piece + 1 == pieces.len();
            let condition = if is_last { String::new() } else { format!("if i < {}u", start + piece_length) };
            get += &format!("{condition} {{ return {name}_{piece}[i - {start}u]; }}\n");
            set += &format!("{condition} {{ {name}_{piece}[i - {start}u] = value; return; }}\n");
        }
        variables += &format!("fn {name}(i: u32) -> {wgsl} {{\n{get}}}\n");
        if self.is_written {
            variables += &format!("fn set_{name}(i: u32, value: {wgsl}) {{\n{set}}}\n");
        }
        variables
    }
}
