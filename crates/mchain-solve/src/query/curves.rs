//! The curves of a picture. They are drawn after every result is in, and one that cannot be drawn is only left out.

use mchain_core::{Cause, Chain, Error, Result, TimedReward, Warning, WarningKind};

use super::evolution::{Evolution, EvolutionGoal, NEGLIGIBLE_MASSES};
pub(crate) use super::findings::Sketch;
use super::findings::Subject;
use super::passages::Route;
use super::{start, times};
use crate::answer::Answer;
use crate::context::{Context, DEFAULT_RTOL};

/// The points of a measure's curve, and of one whose chain has over [`MANY_STATES`]. Each costs a pass over the rewards.
const POINTS: usize = 160;
const POINTS_OF_MANY: usize = 48;
const MANY_STATES: usize = 50_000;
/// The first point after 0 comes at this share of the shortest mean time in a state, or of the whole if that is less.
const FIRST_POINT: f64 = 0.03;

/// A name, and some points (t, value).
pub(crate) type Curve = (String, Vec<(f64, f64)>);

#[derive(Clone, Default)]
pub(crate) struct Curves {
    /// P(T > t) of each passage.
    pub(crate) tails: Vec<Curve>,
    /// The expected value of each reward.
    pub(crate) rewards: Vec<Curve>,
}

/// The curves, and a warning for each that is missing or cut short. `long_run` is that of the model's chain, if it is finite.
pub(crate) fn draw(
    sketches: &[Sketch],
    long_run: Option<&Answer>,
    context: &Context,
) -> Result<(Curves, Vec<Warning>)> {
    // The eye needs no more, whatever the results did.
    let context = &Context { rtol: Some(DEFAULT_RTOL), ..context.clone() };
    let (mut curves, mut warnings) = (Curves::default(), Vec::new());
    for Sketch { chain, subject } in sketches {
        let (drawn, what) = match subject {
            Subject::Passage(index, start) => {
                let name =
                    chain.queries().passages.as_ref().map(|all| all.list()[*index].name.clone()).unwrap_or_default();
                let tail = Route::new(chain, *index, context).and_then(|route| route.curve(start, context));
                (
                    tail.map(|points| curves.tails.push((name.clone(), points))),
                    format!("the passage `{name}` is not drawn"),
                )
            }
            Subject::Times => {
                let drawn = draw_rewards(chain, long_run, &mut curves.rewards, context);
                (drawn, "the measures are not drawn up to the last time".to_owned())
            }
        };
        let cause = match drawn {
            Ok(()) => continue,
            Err(error @ Error::Cancelled(_)) => return Err(error),
            Err(error) if error.cause() == Cause::TimeLimit => "that would take too long".to_owned(),
            Err(error) => error.diagnostic().message().to_owned(),
        };
        warnings.push(WarningKind::LeftOut.warning(format!("{what}: {cause}")));
    }
    Ok((curves, warnings))
}

/// Adds points to `curves` for as long as it can.
fn draw_rewards(chain: &Chain, long_run: Option<&Answer>, curves: &mut Vec<Curve>, context: &Context) -> Result<()> {
    let (wanted, mut drawn) = (times::wanted(chain, context), Vec::<TimedReward>::new());
    for timed in &wanted {
        if drawn.iter().all(|known| known.reward != timed.reward) {
            drawn.push(TimedReward { name: timed.reward.clone(), is_total: false, ..(*timed).clone() });
        }
    }
    let grid = grid(chain, wanted.iter().map(|timed| timed.time).collect());
    let horizon = grid[grid.len() - 1];
    if horizon == 0.0 {
        return Ok(());
    }
    curves.extend(drawn.iter().map(|timed| (timed.name.clone(), Vec::new())));
    let goal = EvolutionGoal { horizon, negligible: NEGLIGIBLE_MASSES[0], has_totals: false };
    let mut evolution = Evolution::new(chain, start::initial(chain), long_run, goal, context)?;
    for time in grid {
        context.monitor.report("drawing", 0, Some(time / horizon))?;
        evolution.advance_to(time)?;
        for mean in times::means(chain, &Vec::from_iter(&drawn), &evolution.now) {
            if let Some((_, points)) = curves.iter_mut().find(|(name, _)| *name == mean.measure.name) {
                points.push((time, mean.measure.value));
            }
        }
    }
    Ok(())
}

/// The `times`, 0, and others between that are evenly spaced on a logarithmic axis, since a transient has many scales.
fn grid(chain: &Chain, mut times: Vec<f64>) -> Vec<f64> {
    let last = times.iter().copied().fold(0.0, f64::max);
    let fastest = chain.generator().exit_rates().iter().copied().fold(0.0, f64::max);
    let first = FIRST_POINT * fastest.recip().min(last);
    let points = if chain.states() > MANY_STATES { POINTS_OF_MANY } else { POINTS };
    if last > 0.0 {
        times.extend((0..points).map(|point| first * (last / first).powf(point as f64 / points as f64)));
    }
    if chain.is_discrete() {
        times.iter_mut().for_each(|time| *time = time.round());
    }
    times.push(0.0);
    times.sort_by(f64::total_cmp);
    times.dedup();
    times
}
