//! A regression test: a model must keep the invariant vector that is stored beside it.

use std::path::Path;

use mchain::{Loader, Result, Solver, read_vector};

const TOLERANCE: f64 = 1e-12;

/// A proved bound on the distance from the stored vector to the model's own.
fn drift(loader: &Loader) -> Result<f64> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/regression");
    let chain = loader.load(folder.join("workshop.json"))?;
    Solver::new().tolerance(TOLERANCE).verify(&chain, &read_vector(folder.join("workshop.csv"), &chain)?)
}

fn main() -> Result<()> {
    let drift = drift(&Loader::new())?;
    assert!(drift <= TOLERANCE, "the model has moved from its stored vector by up to {drift:.1e}");
    println!("the stored vector is right to {drift:.1e}");
    Ok(())
}

#[test]
fn the_stored_vector_holds() -> Result<()> {
    main()
}

#[test]
fn a_slight_change_to_the_model_is_caught() -> Result<()> {
    assert!(drift(&Loader::new().set("parameters.repair", 1.000001))? > 1e4 * TOLERANCE);
    Ok(())
}
