//! Redraws the five experiments of Gemignani and Poloni's paper, into `docs/figures`.

use std::path::{Path, PathBuf};

use mchain::Splitting::{AntiGaussSeidel, GaussSeidel, Stair1};
use mchain::plot::{Axis, Chart, Picture, Series};
use mchain::{Chain, Compare, Comparison, Convergence, MMatrix, Matrix, Pin, Relax, Result, Spec, Splitting, load};

const SPLITTINGS: [Splitting; 3] = [GaussSeidel, Stair1, AntiGaussSeidel];
const MATRICES: usize = 50;
const SIZE: usize = 5;
const SWEEPS: &str = "sweeps to shrink the error 100-fold";

fn main() -> Result<()> {
    let (retrial, overflow) = (retrial(20)?, load(in_repository("models/overflow.json"))?);
    let mut random = Random(2021);
    draw("random-hessenberg", &[random_hessenberg(&mut random)?])?;
    draw("shrinking-excess", &shrinking_excess(&mut random)?)?;
    draw("retrial-sweeps", &[sweeps_against_blocks(Pin::Last)?, sweeps_against_blocks(Pin::Heaviest)?])?;
    let retrial_under = |pin| relaxation("Retrial queue", &retrial, pin);
    draw("retrial-omega", &[retrial_under(Pin::Last)?, retrial_under(Pin::Heaviest)?])?;
    draw("overflow-omega", &[relaxation("Overflow network", &overflow, Pin::Last)?])
}

fn random_hessenberg(random: &mut Random) -> Result<Chart> {
    let mut trials = Vec::new();
    for _ in 0..MATRICES {
        let (u, v) = (random.vector(), random.vector());
        trials.push(compare().m_matrix(&random.hessenberg(u, v)?)?);
    }
    trials.sort_by(|left, right| right.rows()[0].factor().total_cmp(&left.rows()[0].factor()));
    let trials: Vec<_> = (1..).map(f64::from).zip(trials).collect();
    Ok(Chart::new(
        "Random 5 × 5 lower Hessenberg M-matrices",
        Axis::linear("matrix, by falling ρ of gs"),
        Axis::linear("ρ"),
        by_splitting(&trials, Convergence::factor),
    ))
}

fn shrinking_excess(random: &mut Random) -> Result<[Chart; 2]> {
    let mut trials = Vec::new();
    for trial in 0..MATRICES {
        let excess = 10_f64.powf(-4.0 * trial as f64 / (MATRICES - 1) as f64);
        trials.push((excess, compare().m_matrix(&random.hessenberg([1.0; SIZE], [excess; SIZE])?)?));
    }
    let chart =
        |title: &str, y, value| Chart::new(title, Axis::logarithmic("excess η"), y, by_splitting(&trials, value));
    Ok([
        chart("Nearly singular matrices: radii", Axis::linear("ρ"), Convergence::factor),
        chart("Nearly singular matrices: sweeps", Axis::logarithmic(SWEEPS), sweeps),
    ])
}

fn sweeps_against_blocks(pin: Pin) -> Result<Chart> {
    let trial = |blocks: u32| Ok((f64::from(blocks), compare().pin(pin).chain(&retrial(blocks)?)?));
    Ok(Chart::new(
        format!("Retrial queue, --pin {pin}"),
        Axis::linear("K, the number of 48 × 48 blocks"),
        Axis::logarithmic(SWEEPS),
        by_splitting(&(4..=40).step_by(2).map(trial).collect::<Result<Vec<_>>>()?, sweeps),
    ))
}

fn relaxation(model: &str, chain: &Chain, pin: Pin) -> Result<Chart> {
    let mut series = Vec::new();
    for (name, splitting, relax) in [
        ("GSOR", GaussSeidel, Relax::Diagonal),
        ("STSOR", Stair1, Relax::Diagonal),
        ("AGSOR", AntiGaussSeidel, Relax::Diagonal),
        ("STSOR2", Stair1, Relax::Coupling),
    ] {
        let omegas = (100..=240).step_by(4).map(|hundredths| f64::from(hundredths) / 100.0);
        let curve = Compare::new().splittings([splitting]).relax(relax).pin(pin).omegas(omegas).chain(chain)?;
        let converging = curve.rows().iter().filter(|row| row.settled() && row.factor() <= 1.0);
        series.push(Series::scatter(name, converging.map(|row| (row.omega(), row.factor()))));
    }
    Ok(Chart::new(format!("{model}, --pin {pin}"), Axis::linear("ω"), Axis::linear("γ"), series))
}

fn compare() -> Compare {
    Compare::new().splittings(SPLITTINGS)
}

fn sweeps(row: &Convergence) -> f64 {
    row.sweeps().map_or(f64::NAN, |sweeps| sweeps as f64)
}

fn by_splitting(trials: &[(f64, Comparison)], value: fn(&Convergence) -> f64) -> Vec<Series> {
    let series = |(row, splitting): (usize, &Splitting)| {
        Series::scatter(splitting.to_string(), trials.iter().map(|(x, trial)| (*x, value(&trial.rows()[row]))))
    };
    SPLITTINGS.iter().enumerate().map(series).collect()
}

fn retrial(blocks: u32) -> Result<Chain> {
    let mut spec = Spec::from_json(&std::fs::read_to_string(in_repository("models/retrial.json")).expect("a model"))?;
    spec.set("orbit.capacity", &(blocks - 1).to_string())?;
    spec.build()
}

fn draw(name: &str, charts: &[Chart]) -> Result<()> {
    Picture::new(charts.to_vec()).write(in_repository(&format!("docs/figures/{name}.svg")))?;
    println!("wrote docs/figures/{name}.svg");
    Ok(())
}

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// Knuth's linear congruential generator, so that the pictures never change.
struct Random(u64);

impl Random {
    fn vector(&mut self) -> [f64; SIZE] {
        std::array::from_fn(|_| {
            self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
            self.0 as f64 / u64::MAX as f64
        })
    }

    /// A lower Hessenberg M-matrix with Au = v, and uniform entries off its diagonal.
    fn hessenberg(&mut self, u: [f64; SIZE], v: [f64; SIZE]) -> Result<MMatrix> {
        let rows: [_; SIZE] = std::array::from_fn(|i| {
            let draws = self.vector();
            let mut row: [_; SIZE] = std::array::from_fn(|j| if j != i && j <= i + 1 { -draws[j] } else { 0.0 });
            row[i] = (v[i] - row.iter().zip(u).map(|(entry, u)| entry * u).sum::<f64>()) / u[i];
            row
        });
        MMatrix::new(&Matrix::from_dense(&rows)?)
    }
}
