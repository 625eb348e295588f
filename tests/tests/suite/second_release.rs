//! What the second release added to the public API, each item with its signature. Lines may be added, but none changed.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use mchain::plot::{Axis, Chart, Picture, Scale, Scales, Series};
use mchain::{
    Chain, Classes, Compare, Comparison, Derivative, Derivatives, Diagnostic, Differentiator, Error, Frame, Generator,
    Loader, MMatrix, Marginal, Matrix, Measure, Model, Progress, Result, Setting, Solution, Solver, Spec, Sweep,
    SweepPoint, SweepTable, Variables, Verification,
};

#[allow(clippy::type_complexity)]
const _: () = {
    let _: fn(Chain, Vec<f64>) -> Result<Chain> = Chain::in_discrete_time;
    let _: fn(Chain, String) -> Chain = Chain::with_title;
    let _: fn(Chain, Arc<dyn Variables>) -> Chain = Chain::with_variables;
    let _: fn(&Chain) -> usize = Chain::transitions;
    let _: fn(&Chain) -> Option<&[f64]> = Chain::self_loops;
    let _: fn(&Chain) -> Option<&str> = Chain::interpretation;
    let _: fn(&Chain) -> Option<&dyn Variables> = Chain::variables;
    let _: fn(&Chain, &str, &[f64]) -> Result<Marginal> = Chain::marginal;
    let _: fn(&Classes) -> Vec<&[u32]> = |classes| classes.in_flow_order().collect();
    let _: fn(&Generator) -> Vec<(usize, f64)> = |generator| generator.entries(0).rev().collect();
    let _: fn(&Matrix) -> Vec<(usize, f64)> = |matrix| matrix.entries(0).collect();
    let _: fn(&Matrix, usize, usize) -> f64 = Matrix::get;
    let _: fn(String, usize) -> Measure = Measure::mean;
    let _: fn(String, usize, usize) -> Measure = Measure::ratio;
    let _: fn(Measure) -> (String, usize, Option<usize>) = |measure| (measure.name, measure.reward, measure.per);
    let _: fn(&dyn Model, usize) -> String = |model, state| model.describe_state(state);
    let _: fn(Progress) -> Option<f64> = |progress| progress.target;

    let _: [fn(String) -> Error; 4] = [Error::input, Error::too_large, Error::not_converged, Error::system];
    let _: fn() -> Error = Error::cancelled;
    let _: [fn(Error, String) -> Error; 3] = [Error::with_help, Error::in_file, Error::in_context];
    let _: fn(Error, u64) -> Error = Error::at_line;
    let _: fn(Error, Vec<f64>) -> Error = Error::with_last_iterate;
    let _: fn(Error) -> Error = Error::without_last_iterate;
    let _: fn(&Diagnostic) -> &[Setting] = Diagnostic::settings;
    use Setting::*;
    let _ = [Tolerance, RelativeTolerance, Entrywise, Method, Certify, Preconditioner, Omega, Relax, Pin, Blocks];
    let _ = [MaxIterations, TimeLimit, MaxMemory, Threads, Field, Meaning, Initial];

    let _: fn(Vec<f64>, usize) -> Frame = Frame::new;
    let _: [fn(Frame, Vec<String>) -> Frame; 2] = [Frame::row_names, Frame::column_names];
    let _: fn(Frame, String, String) -> Frame = Frame::captions;
    let _: fn(&Loader, &str, Vec<u8>) -> Result<Chain> = Loader::load_bytes;
    let _: fn(&Loader, &Spec) -> Result<Chain> = Loader::build;
    let _: fn(&Loader, Matrix) -> Result<Chain> = Loader::interpret;
    let _: fn(&Loader, Frame) -> Result<Chain> = Loader::interpret_frame;
    let _: fn(&Loader, &Matrix) -> Result<MMatrix> = Loader::interpret_m_matrix;
    let _: fn(&str) -> Result<Spec> = Spec::from_prism;
    let _: fn(&Spec, &str) -> Result<f64> = Spec::number;

    let _: [fn(Solver, f64) -> Solver; 2] = [Solver::relative_tolerance, Solver::seek_relative_tolerance];
    let _: fn(Solver, Option<f64>) -> Solver = Solver::relative_tolerance;
    let _: [fn(Solver) -> Solver; 2] = [Solver::entrywise, Solver::passage_curves];
    let _: fn(Solver, Vec<String>) -> Solver = Solver::only_measures;
    let _: fn(&Solver) -> Result<()> = Solver::check;
    let _: fn(&Solver, &Chain, &[usize]) -> Result<Vec<f64>> = Solver::passage_times;
    let _: fn(&Solver, &Chain, &[f64]) -> Result<Verification> = Solver::verify_entrywise;
    let _: [fn(&Verification) -> f64; 2] = [Verification::error, Verification::relative_error];
    let _: fn(&Verification) -> usize = Verification::state;

    let _: fn(&Solution) -> f64 = Solution::relative_error;
    let _: fn(&Solution, usize) -> f64 = Solution::entry_error;
    let _: fn(&Solution) -> Option<&str> = Solution::preconditioner;
    let _: fn(&Solution, &str) -> Result<Vec<f64>> = Solution::marginal_errors;
    let _: fn(&Solution) -> &[(String, i64)] = Solution::cuts;
    let _: fn(&Solution) -> Vec<(&str, &[(f64, f64)])> = |solution| solution.passage_curves().collect();

    let _: fn(Compare, Duration) -> Compare = Compare::time_limit;
    let _: fn(Compare, u64) -> Compare = Compare::max_memory;
    let _: fn(Compare, fn(&Progress) -> ControlFlow<()>) -> Compare = Compare::observer;

    let _: usize = Sweep::MOST_POINTS;
    let _: fn(Sweep, String) -> Sweep = Sweep::until;
    let _: fn(&SweepTable) -> Option<&str> = SweepTable::title;
    let _: fn(&SweepTable) -> bool = SweepTable::has_met_condition;
    let _: fn(&SweepTable) -> Vec<String> = SweepTable::warnings;
    let _: fn(&SweepPoint, &str) -> Option<f64> = SweepPoint::measure_error;

    let _: fn(&Spec, &Loader, Vec<String>) -> Result<Differentiator> = Differentiator::new;
    let _: fn(&Differentiator, &Solver, &Solution) -> Result<Vec<Derivatives>> = Differentiator::run;
    let _: fn(&Derivatives) -> &str = Derivatives::path;
    let _: for<'a> fn(&'a Derivatives, &str) -> Option<&'a Derivative> = Derivatives::of;
    let _: fn(&Derivatives) -> usize = |derivatives| derivatives.iter().len();
    let _: fn(&Derivatives) -> &[String] = Derivatives::warnings;
    let _: fn(Derivative) -> (String, [f64; 4]) =
        |each| (each.measure, [each.value, each.error, each.elasticity, each.elasticity_error]);

    let _: fn(&Solution, &[String], Scales) -> Result<Picture> = Picture::of_solution;
    let _: fn(&SweepTable, Scales) -> Picture = Picture::of_sweep;
    let _: fn(&Comparison, Scales) -> Picture = Picture::of_comparison;
    let _: fn(Vec<Chart>) -> Picture = Picture::new;
    let _: fn(Picture, Option<&str>) -> Picture = Picture::titled;
    let _: fn(&Picture) -> Result<String> = Picture::to_svg;
    let _: fn(&Picture, &Path) -> Result<()> = |picture, path| picture.write(path);
    let _: fn(String, Axis, Axis, Vec<Series>) -> Chart = Chart::new;
    let _: [fn(String) -> Axis; 2] = [Axis::linear, Axis::logarithmic];
    let _: [fn(String, Vec<(f64, f64)>) -> Series; 2] = [Series::line, Series::scatter];
    let _ = Scales { x: Some(Scale::Linear), y: Some(Scale::Logarithmic) };
};
