//! Results on their way to Python. A struct arrives as a dictionary, with the keys of the command's JSON.

use std::convert::Infallible;

use mchain::Chain;
use numpy::{Element, PyArray1};
use pyo3::prelude::*;

/// A vector that becomes a NumPy array without a copy.
pub struct Array<T>(pub Vec<T>);

impl Array<i64> {
    pub fn of_states(states: &[u32]) -> Self {
        Self(states.iter().map(|&state| state.into()).collect())
    }
}

impl<'py, T: Element> IntoPyObject<'py> for Array<T> {
    type Target = PyArray1<T>;
    type Output = Bound<'py, PyArray1<T>>;
    type Error = Infallible;

    fn into_pyobject(self, py: Python<'py>) -> Result<Self::Output, Infallible> {
        Ok(PyArray1::from_vec(py, self.0))
    }
}

#[derive(IntoPyObject)]
pub struct Classes {
    count: usize,
    closed: Vec<Array<i64>>,
    transient: Array<i64>,
    periods: Option<Vec<u32>>,
    names: Option<Vec<String>>,
}

impl Classes {
    pub fn of(chain: &Chain) -> Self {
        let classes = chain.classes();
        let mut is_transient = vec![true; chain.states()];
        classes.closed().flatten().for_each(|&state| is_transient[state as usize] = false);
        Self {
            count: classes.count(),
            closed: classes.closed().map(Array::of_states).collect(),
            transient: Array((0..).zip(is_transient).filter_map(|(state, is)| is.then_some(state)).collect()),
            periods: classes.periods().map(<[u32]>::to_vec),
            names: chain.names().map(<[String]>::to_vec),
        }
    }
}

/// The off-diagonal rates in SciPy's terms, and the diagonal.
#[derive(IntoPyObject)]
pub struct Generator {
    indptr: Array<i64>,
    indices: Array<i64>,
    data: Array<f64>,
    exit_rates: Array<f64>,
}

impl Generator {
    pub fn of(generator: &mchain::Generator) -> Self {
        let (starts, targets, rates) = generator.csr();
        Self {
            indptr: Array(starts.iter().map(|&start| start as i64).collect()),
            indices: Array::of_states(targets),
            data: Array(rates.to_vec()),
            exit_rates: Array(generator.exit_rates().to_vec()),
        }
    }
}
