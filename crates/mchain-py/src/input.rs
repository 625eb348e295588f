//! Chains and vectors, from the plain forms that the package has put them in.

use std::collections::HashMap;
use std::path::PathBuf;

use mchain::{Chain, Error, Frame, Loader, MMatrix, Matrix, Result, Spec};
use mchain_core::memory::Budget;
use mchain_io::Source;
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::workers::Workers;

/// An input whose arrays still belong to the caller. Each is contiguous, by rows.
#[derive(FromPyObject)]
pub enum Borrowed<'py> {
    #[pyo3(from_item_all)]
    Dense { rows: PyReadonlyArray2<'py, f64> },
    #[pyo3(from_item_all)]
    Frame {
        cells: PyReadonlyArray2<'py, f64>,
        side: Option<Vec<String>>,
        top: Option<Vec<String>>,
        captions: [String; 2],
    },
    #[pyo3(from_item_all)]
    Table { csv: String },
    #[pyo3(from_item_all)]
    Csr32 { indptr: PyReadonlyArray1<'py, i32>, indices: PyReadonlyArray1<'py, i32>, data: PyReadonlyArray1<'py, f64> },
    #[pyo3(from_item_all)]
    Csr64 { indptr: PyReadonlyArray1<'py, i64>, indices: PyReadonlyArray1<'py, i64>, data: PyReadonlyArray1<'py, f64> },
    #[pyo3(from_item_all)]
    Model { json: String },
    #[pyo3(from_item_all)]
    Asked { path: PathBuf, properties: PathBuf },
    #[pyo3(from_item_all)]
    File { path: PathBuf },
}

/// An input that can outlive the call.
pub enum Input {
    Matrix(Matrix),
    Frame(Frame),
    /// A data frame with words among its cells.
    Table(String),
    Model(Spec),
    File(PathBuf),
    /// A model's file, and a property file.
    Asked(PathBuf, PathBuf),
}

impl Borrowed<'_> {
    pub fn into_owned(self, py: Python<'_>, workers: &Workers) -> PyResult<Input> {
        match self {
            Self::Dense { rows } => {
                let rows: Vec<_> = rows.as_slice()?.chunks(rows.shape()[1].max(1)).collect();
                workers.run_borrowing(py, || Matrix::from_dense(&rows).map(Input::Matrix))
            }
            Self::Frame { cells, side, top, captions: [rows, columns] } => {
                let frame = Frame::new(cells.as_slice()?.to_vec(), cells.shape()[1]).captions(rows, columns);
                Ok(Input::Frame(match side.zip(top) {
                    Some((side, top)) => frame.row_names(side).column_names(top),
                    None => frame,
                }))
            }
            Self::Table { csv } => Ok(Input::Table(csv)),
            Self::Csr32 { indptr, indices, data } => {
                let (starts, columns, values) = (indptr.as_slice()?, indices.as_slice()?, data.as_slice()?);
                workers.run_borrowing(py, || Matrix::from_csr(starts, columns, values).map(Input::Matrix))
            }
            Self::Csr64 { indptr, indices, data } => {
                let (starts, columns, values) = (indptr.as_slice()?, indices.as_slice()?, data.as_slice()?);
                workers.run_borrowing(py, || Matrix::from_csr(starts, columns, values).map(Input::Matrix))
            }
            Self::Model { json } => workers.run_borrowing(py, || Spec::from_json(&json).map(Input::Model)),
            Self::Asked { path, properties } => Ok(Input::Asked(path, properties)),
            Self::File { path } => Ok(Input::File(path)),
        }
    }
}

impl Input {
    pub fn into_chain(self, loader: &Loader) -> Result<Chain> {
        match self {
            Self::Matrix(matrix) => loader.interpret(matrix),
            Self::Frame(frame) => loader.interpret_frame(frame),
            Self::Table(csv) => loader.load_bytes("the DataFrame, as CSV", csv.into_bytes()),
            Self::Model(spec) => loader.build(&spec),
            Self::File(path) => loader.load(path),
            Self::Asked(path, properties) => loader.clone().properties(properties).measures_only().load(path),
        }
    }

    pub fn into_spec(self) -> Result<Spec> {
        match self {
            Self::Matrix(_) | Self::Frame(_) | Self::Table(_) => {
                Err(Error::input("this is a matrix, so it has no parameters").with_help("give a model or its file"))
            }
            Self::Model(spec) => Ok(spec),
            Self::File(path) => Loader::new().load_spec(path),
            Self::Asked(path, properties) => Loader::new().properties(properties).load_spec(path),
        }
    }

    pub fn into_m_matrix(self, loader: &Loader) -> Result<MMatrix> {
        match self {
            Self::Matrix(matrix) => loader.interpret_m_matrix(&matrix),
            Self::Frame(frame) => loader.interpret_m_matrix(&frame.into_matrix(Budget::new(None))?),
            Self::Table(_) => {
                Err(Error::input("an M-matrix holds only numbers").with_help("put any names in the index"))
            }
            Self::Model(_) | Self::Asked(..) => {
                Err(Error::input("a model is a chain, not an M-matrix").with_help("leave out `meaning`"))
            }
            Self::File(path) => loader.load_m_matrix(path),
        }
    }

    /// Names the file, if there is one, in an error that names none yet.
    pub fn blame(&self) -> impl FnOnce(Error) -> Error + Send + use<> {
        let file =
            if let Self::File(path) | Self::Asked(path, _) = self { Some(path.display().to_string()) } else { None };
        |error| if let Some(file) = file { error.in_file(file) } else { error }
    }
}

/// Whether a data frame with these labels lists transitions, rather than being a matrix.
#[pyfunction]
pub fn is_edge_list(top: Vec<String>, side: Vec<String>) -> bool {
    Frame::is_edge_list(&top, &side)
}

/// A set of states.
#[derive(FromPyObject)]
pub enum States {
    /// Each by its name, or else its index.
    #[pyo3(from_item_all)]
    Listed { states: Vec<String> },
    #[pyo3(from_item_all)]
    Marked { mask: Vec<bool> },
}

impl States {
    pub fn of(self, chain: &Chain) -> Result<Vec<usize>> {
        match self {
            Self::Listed { states } => {
                let named: HashMap<_, _> = chain.names().unwrap_or_default().iter().zip(0..).collect();
                states
                    .iter()
                    .map(|name| named.get(name).map_or_else(|| chain.find_state(name), |&state| Ok(state)))
                    .collect()
            }
            Self::Marked { mask } if mask.len() == chain.states() => {
                Ok((0..mask.len()).filter(|&state| mask[state]).collect())
            }
            Self::Marked { mask } => {
                let message =
                    format!("the mask has {} entries, but the chain has {} states", mask.len(), chain.states());
                Err(Error::input(message).with_help("give True or False for each state, or list the states"))
            }
        }
    }
}

/// One number for each state.
#[derive(FromPyObject)]
pub enum Vector {
    #[pyo3(from_item_all)]
    Plain {
        #[pyo3(from_py_with = copied)]
        values: Vec<f64>,
    },
    #[pyo3(from_item_all)]
    Labelled { json: String },
    #[pyo3(from_item_all)]
    File { path: PathBuf },
}

impl Vector {
    /// The numbers, in the order of the chain's states.
    pub fn over(self, chain: &Chain) -> Result<Vec<f64>> {
        match self {
            Self::Plain { values } => Ok(values),
            Self::Labelled { json } => {
                mchain_io::read_vector(Source::from_bytes("the vector", json)?, chain, Budget::new(None))
            }
            Self::File { path } => mchain::read_vector(path, chain),
        }
    }
}

fn copied(array: &Bound<'_, PyAny>) -> PyResult<Vec<f64>> {
    Ok(array.extract::<PyReadonlyArray1<'_, f64>>()?.as_slice()?.to_vec())
}
