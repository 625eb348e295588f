//! A program written against the first release, which names every item that was public in it. It must never change.

use std::collections::HashSet;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::{ControlFlow, Range};
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use mchain::{
    Blocks, Certify, Chain, Classes, Compare, Comparison, Convergence, Diagnostic, Error, Explorer, Forecast,
    Generator, Jumps, Levels, LinearSolution, Loader, MAX_STATES, MMatrix, Marginal, Matrix, Meaning, Method, Pin,
    Preconditioner, Progress, Relax, Result, Row, Scheme, Shape, Solution, Solver, Spec, Splitting, StateSpace, Sweep,
    SweepPoint, SweepTable,
};

/// The functions that are not generic, each with its signature.
#[allow(clippy::type_complexity)]
const _: () = {
    let _: usize = MAX_STATES;
    let _: fn() -> String = mchain::schema;
    let _: fn(&Path, &Chain) -> Result<()> = mchain::export;
    let _: fn(&Path, &Chain, &[f64]) -> Result<()> = mchain::write_distribution;

    let _: fn(Generator) -> Chain = Chain::new;
    let _: fn(Chain, Vec<String>) -> Result<Chain> = Chain::with_names;
    let _: fn(Chain, Levels) -> Result<Chain> = Chain::with_levels;
    let _: fn(&Chain) -> &Generator = Chain::generator;
    let _: fn(&Chain) -> usize = Chain::states;
    let _: fn(&Chain) -> bool = Chain::is_discrete;
    let _: fn(&Chain) -> bool = Chain::is_unbounded;
    let _: fn(&Chain) -> Option<&str> = Chain::title;
    let _: fn(&Chain) -> Option<&[String]> = Chain::names;
    let _: fn(&Chain, &str) -> Result<usize> = Chain::find_state;
    let _: fn(&Chain, usize) -> String = Chain::describe_state;
    let _: fn(&Chain) -> Vec<String> = Chain::variable_names;
    let _: fn(&Chain, usize) -> Vec<i64> = Chain::variable_values;
    let _: fn(&Chain) -> Vec<String> = Chain::measure_names;
    let _: fn(&Chain) -> Option<&Levels> = Chain::levels;
    let _: fn(&Chain) -> Option<&[(usize, f64)]> = Chain::initial;
    let _: fn(&Chain) -> &[String] = Chain::warnings;
    let _: fn(&Chain) -> Classes = Chain::classes;

    let _: fn(&Classes) -> usize = Classes::count;
    let _: fn(&Classes) -> bool = Classes::is_irreducible;
    let _: fn(&Classes) -> usize = Classes::transient_states;
    let _: fn(&Classes) -> Option<&[u32]> = Classes::periods;

    let _: fn(&Diagnostic) -> Option<&str> = Diagnostic::file;
    let _: fn(&Diagnostic) -> Option<u64> = Diagnostic::line;
    let _: fn(&Diagnostic) -> &str = Diagnostic::message;
    let _: fn(&Diagnostic) -> Option<&str> = Diagnostic::help;

    let _: fn(&Error) -> &Diagnostic = Error::diagnostic;
    let _: fn(&Error) -> Option<&[f64]> = Error::last_iterate;

    let _: fn(&mut Row, usize, f64) = Row::push;

    let _: fn(&Generator) -> usize = Generator::states;
    let _: fn(&Generator) -> usize = Generator::transitions;
    let _: fn(&Generator, usize) -> (&[u32], &[f64]) = Generator::row;
    let _: fn(&Generator) -> &[f64] = Generator::exit_rates;
    let _: fn(&Generator) -> (&[usize], &[u32], &[f64]) = Generator::csr;

    let _: fn(usize, usize) -> Result<Levels> = Levels::uniform;
    let _: fn(&Levels) -> usize = Levels::count;
    let _: fn(&Levels) -> usize = Levels::states;
    let _: fn(&Levels, usize) -> Range<usize> = Levels::range;
    let _: fn(&Levels, usize) -> usize = Levels::level_of;

    let _: fn(&Matrix) -> usize = Matrix::size;
    let _: fn(&Matrix) -> (&[usize], &[u32], &[f64]) = Matrix::csr;
    let _: fn(Matrix, Meaning) -> Result<Chain> = Matrix::into_chain;

    let _: fn(&Marginal) -> &[i64] = Marginal::values;
    let _: fn(&Marginal) -> &[f64] = Marginal::probabilities;

    let _: fn(&str) -> Result<Spec> = Spec::from_json;
    let _: fn(&Spec) -> &str = Spec::kind;
    let _: fn(&mut Spec, &str, &str) -> Result<()> = Spec::set;
    let _: fn(&Spec) -> Result<Chain> = Spec::build;

    let _: fn(&Forecast) -> Method = Forecast::method;
    let _: fn(&Forecast) -> &str = Forecast::reason;
    let _: fn(&Forecast) -> u64 = Forecast::memory;

    let _: fn(&Solution) -> &[f64] = Solution::pi;
    let _: fn(Solution) -> Vec<f64> = Solution::into_pi;
    let _: fn(&Solution) -> f64 = Solution::error;
    let _: fn(&Solution) -> bool = Solution::is_proved;
    let _: fn(&Solution) -> Method = Solution::method;
    let _: fn(&Solution) -> usize = Solution::iterations;
    let _: fn(&Solution) -> Option<f64> = Solution::omega;
    let _: fn(&Solution) -> f64 = Solution::residual;
    let _: fn(&Solution, &str) -> Option<f64> = Solution::measure;
    let _: fn(&Solution, &str) -> Option<f64> = Solution::measure_error;
    let _: fn(&Solution, &str) -> Result<Marginal> = Solution::marginal;
    let _: fn(&Solution) -> &[String] = Solution::warnings;
    let _: fn(&Solution) -> &Chain = Solution::chain;
    let _: fn(&Solution) -> Option<usize> = Solution::truncated_at;

    let _: fn() -> Solver = Solver::new;
    let _: fn(Solver, f64) -> Solver = Solver::tolerance;
    let _: fn(Solver, Certify) -> Solver = Solver::certify;
    let _: fn(Solver, Preconditioner) -> Solver = Solver::preconditioner;
    let _: fn(Solver, f64) -> Solver = Solver::omega;
    let _: fn(Solver) -> Solver = Solver::best_omega;
    let _: fn(Solver, Relax) -> Solver = Solver::relax;
    let _: fn(Solver, Blocks) -> Solver = Solver::blocks;
    let _: fn(Solver, Pin) -> Solver = Solver::pin;
    let _: fn(Solver, usize) -> Solver = Solver::max_iterations;
    let _: fn(Solver, usize) -> Solver = Solver::threads;
    let _: fn(Solver, Duration) -> Solver = Solver::time_limit;
    let _: fn(Solver, u64) -> Solver = Solver::max_memory;
    let _: fn(Solver, &[f64]) -> Solver = Solver::start_from;
    let _: fn(Solver, &Solution) -> Solver = Solver::warm_start;
    let _: fn(&Solver, &Chain) -> Result<Solution> = Solver::solve;
    let _: fn(&Solver, &Chain) -> Result<Vec<Solution>> = Solver::solve_each_class;
    let _: fn(&Solver, &Chain, &[f64]) -> Result<f64> = Solver::verify;
    let _: fn(&Solver, &Chain) -> Result<Forecast> = Solver::forecast;

    let _: fn() -> Compare = Compare::new;
    let _: fn(Compare) -> Compare = Compare::best_omega;
    let _: fn(Compare, Relax) -> Compare = Compare::relax;
    let _: fn(Compare, Blocks) -> Compare = Compare::blocks;
    let _: fn(Compare, Levels) -> Compare = Compare::levels;
    let _: fn(Compare, Pin) -> Compare = Compare::pin;
    let _: fn(&Compare, &Chain) -> Result<Comparison> = Compare::chain;
    let _: fn(&Compare, &MMatrix) -> Result<Comparison> = Compare::m_matrix;

    let _: fn(&Comparison) -> Option<usize> = Comparison::pin;
    let _: fn(&Comparison) -> Shape = Comparison::shape;
    let _: fn(&Comparison) -> &[Convergence] = Comparison::rows;
    let _: fn(&Comparison) -> &[String] = Comparison::warnings;

    let _: fn(&Convergence) -> Splitting = Convergence::splitting;
    let _: fn(&Convergence) -> f64 = Convergence::omega;
    let _: fn(&Convergence) -> f64 = Convergence::factor;
    let _: fn(&Convergence) -> Option<u64> = Convergence::sweeps;
    let _: fn(&Convergence) -> bool = Convergence::settled;

    let _: fn(&Matrix) -> Result<MMatrix> = MMatrix::new;
    let _: fn(&MMatrix) -> usize = MMatrix::size;
    let _: fn(&MMatrix, Blocks) -> Result<Shape> = MMatrix::shape;
    let _: fn(&MMatrix, &Scheme) -> Result<f64> = MMatrix::rho;
    let _: fn(&MMatrix, &[f64], &Scheme, f64, usize) -> Result<LinearSolution> = MMatrix::solve;

    let _: fn(&LinearSolution) -> &[f64] = LinearSolution::x;
    let _: fn(&LinearSolution) -> f64 = LinearSolution::error;
    let _: fn(&LinearSolution) -> usize = LinearSolution::sweeps;

    let _: fn(Splitting) -> Scheme = Scheme::new;
    let _: fn(Scheme, f64) -> Scheme = Scheme::omega;
    let _: fn(Scheme, Relax) -> Scheme = Scheme::relax;
    let _: fn(Scheme, Blocks) -> Scheme = Scheme::blocks;
    let _: fn(Scheme, Levels) -> Scheme = Scheme::levels;
    let _: fn(Scheme, Pin) -> Scheme = Scheme::pin;
    let _: fn(&Scheme, &Chain) -> Result<f64> = Scheme::gamma;

    let _: fn(&Chain, Blocks) -> Result<Shape> = Shape::of_chain;
    let _: fn(Shape) -> Option<Splitting> = Shape::best_splitting;

    let _: fn() -> Loader = Loader::new;
    let _: fn(Loader, Meaning) -> Loader = Loader::meaning;
    let _: fn(Loader, u64) -> Loader = Loader::max_memory;

    let _: fn(Spec) -> Sweep = Sweep::new;
    let _: fn(Sweep, Loader) -> Sweep = Sweep::loader;
    let _: fn(&Sweep, &Solver) -> Result<SweepTable> = Sweep::run;

    let _: fn(&SweepTable) -> &[String] = SweepTable::paths;
    let _: fn(&SweepTable) -> &[String] = SweepTable::measures;
    let _: fn(&SweepTable) -> &[SweepPoint] = SweepTable::points;

    let _: fn(&SweepPoint) -> &[String] = SweepPoint::values;
    let _: fn(&SweepPoint, &str) -> Option<f64> = SweepPoint::measure;
    let _: fn(&SweepPoint) -> Option<&Error> = SweepPoint::error;
    let _: fn(&SweepPoint) -> &[String] = SweepPoint::warnings;
};

/// The traits that each type had.
const _: () = {
    const fn plain<T: Clone + Debug + Send + Sync>() {}
    const fn comparable<T: Clone + Debug + PartialEq + Send + Sync>() {}
    const fn defaulted<T: Debug + Default>() {}
    const fn error<T: std::error::Error + Clone + Send + Sync + 'static>() {}
    const fn shown<T: Clone + Debug + Display>() {}
    const fn listed<T: Debug + Send + Sync>() {}
    const fn copied<T: Copy>() {}
    const fn converted<From, To: std::convert::From<From>>() {}

    let _ = (plain::<Chain>(), plain::<Classes>(), plain::<Spec>(), plain::<Forecast>(), plain::<StateSpace<u8>>());
    let _ = (plain::<Solver>(), plain::<Solution>(), plain::<Loader>(), plain::<Sweep>(), plain::<Scheme>());
    let _ = (plain::<Compare>(), plain::<Comparison>(), plain::<MMatrix>(), plain::<LinearSolution>());
    let _ = (comparable::<Generator>(), comparable::<Levels>(), comparable::<Matrix>(), comparable::<Marginal>());
    let _ = (
        defaulted::<Solver>(),
        defaulted::<Loader>(),
        defaulted::<Compare>(),
        defaulted::<Row>(),
        defaulted::<Progress>(),
    );
    let _ = (defaulted::<Method>(), defaulted::<Certify>(), defaulted::<Preconditioner>(), defaulted::<Meaning>());
    let _ = (defaulted::<Relax>(), defaulted::<Pin>(), defaulted::<Blocks>());
    let _ = (error::<Error>(), shown::<Diagnostic>(), listed::<SweepTable>(), listed::<SweepPoint>());
    let _ = (comparable::<Convergence>(), copied::<Convergence>(), copied::<Progress>());
    let _ = (converted::<Generator, Chain>(), converted::<Splitting, Method>(), converted::<Splitting, Scheme>());
};

#[test]
fn every_choice_is_read_back_from_its_name() {
    fn check<T: Copy + Debug + Display + Eq + Hash + FromStr<Err = Error>>(choices: &[T]) {
        assert_eq!(choices.iter().collect::<HashSet<_>>().len(), choices.len());
        choices.iter().for_each(|choice| assert_eq!(&choice.to_string().parse::<T>().unwrap(), choice));
    }
    use Splitting::{AntiGaussSeidel, GaussSeidel, Jacobi, Stair1, Stair2};
    assert_eq!(Splitting::ALL, [Jacobi, GaussSeidel, AntiGaussSeidel, Stair1, Stair2]);
    check(&Splitting::ALL);
    check(&[Method::Auto, Method::Gth, Method::Krylov, Method::Multilevel, Method::Power, Method::Splitting(Jacobi)]);
    check(&[Preconditioner::Auto, Preconditioner::Ilu, Preconditioner::Splitting(Stair1)]);
    check(&[Certify::Auto, Certify::Always, Certify::Never]);
    check(&[Meaning::Detect, Meaning::Rates, Meaning::Probabilities, Meaning::Counts]);
    check(&[Relax::Diagonal, Relax::Coupling]);
    check(&[Pin::Last, Pin::Heaviest, Pin::None, Pin::State(3)]);
    check(&[Blocks::Levels, Blocks::Points, Blocks::Size(2)]);
    check(&[Shape::Tridiagonal, Shape::LowerHessenberg, Shape::UpperHessenberg, Shape::General]);
}

#[test]
fn every_way_to_a_chain_gives_the_same_machine() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let (matrix, vector) = (folder.path().join("q.mtx"), folder.path().join("pi.csv"));
    let machine: Chain = Generator::from_transitions(2, [(0, 1, 1.0), (1, 0, 3.0)])?.into();
    mchain::export(&matrix, &machine)?;
    mchain::write_distribution(&vector, &machine, &[0.75, 0.25])?;
    let explorer = Explorer::new(0_u8, |&state, jumps: &mut Jumps<u8>| jumps.push(1 - state, f64::from(1 + 2 * state)));
    let space = explorer.variable("down", |&state| state.into()).measure("one", |_| 1.0).max_memory(1 << 30).build()?;
    assert_eq!((space.states(), space.chain().states()), (&[0, 1][..], 2));
    let compressed = sprs::CsMat::new((2, 2), vec![0, 1, 2], vec![1, 0], vec![1.0, 3.0]);
    let chains = [
        machine
            .with_reward("up", vec![1.0, 0.0])?
            .with_initial([(0, 1.0)])?
            .with_levels(Levels::from_sizes([1, 1])?)?,
        Chain::new(Generator::from_rows(2, |state, row| row.push(1 - state, [1.0, 3.0][state]))?),
        Matrix::from_dense(&[[-1.0, 1.0], [3.0, -3.0]])?.into_chain(Meaning::Detect)?,
        Matrix::from_triplets(2, [(0, 1, 1.0), (1, 0, 3.0)])?.into_chain(Meaning::Rates)?,
        Matrix::from_csr(&[0_i32, 1, 2], &[1_i64, 0], &[1.0, 3.0])?.into_chain(Meaning::Rates)?,
        Matrix::from_sprs(compressed.view())?.into_chain(Meaning::Rates)?,
        mchain::load(&matrix)?,
        Loader::new().initial(1).load(&matrix)?,
        space.into_chain(),
    ];
    let solver = Solver::new().method(Method::Gth).observer(|progress| {
        let _: (&'static str, usize, Option<f64>, Option<f64>) =
            (progress.stage, progress.iterations, progress.fraction, progress.error);
        ControlFlow::Continue(())
    });
    for chain in &chains {
        let solution = solver.solve(chain)?;
        assert_eq!(solution.pi(), mchain::read_vector(&vector, chain)?);
        assert_eq!((solution.measures().len(), chain.classes().closed().len()), (chain.measure_names().len(), 1));
    }
    assert_eq!(Levels::uniform(4, 2)?.ranges().next_back(), Some(2..4));
    let error = mchain::load(folder.path().join("missing.json")).unwrap_err();
    assert!(!matches!(error, Error::TooLarge(_) | Error::NotConverged(_) | Error::Cancelled(_) | Error::System(_)));
    assert!(matches!(error, Error::Input(diagnostic) if diagnostic.file().is_some()));
    Ok(())
}

#[test]
fn sweeps_and_splittings_give_their_known_values() -> Result<()> {
    let trunks =
        Loader::new().set("queues.0.servers", 1).set("queues.0.capacity", 1).load_spec("../models/erlang-b.json")?;
    let sweep = Sweep::new(trunks).vary("queues.0.arrival_rate", [3]).measure("loss_probability");
    let table = sweep.observer(|_| ControlFlow::Continue(())).run(&Solver::new())?;
    assert_eq!(table.points()[0].measure("loss_probability"), Some(0.75));

    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.csv"), "2,-1\n-1,2\n").unwrap();
    let matrix = Loader::new().load_m_matrix(folder.path().join("a.csv"))?;
    let comparison = Compare::new().splittings([Splitting::Jacobi]).omegas([1.0]).m_matrix(&matrix)?;
    assert!((comparison.rows()[0].factor() - 0.5).abs() < 1e-9);
    assert!((matrix.rho(&Scheme::substitution([1, 0]))? - 0.25).abs() < 1e-9);
    Ok(())
}
