//! Warnings about how a call was made, which read the same in every front end.

use mchain::{Chain, Method, Pin, Preconditioner, Relax};
use mchain_core::worded;

/// The warnings of a chain that is used as it stands, where `solve` would go on to cut an unbounded one higher.
pub fn warnings_of_finite(chain: &Chain) -> Vec<String> {
    let cut = chain.unbounded().map(|model| {
        let tops = model.axes().into_iter().map(|axis| match model.is_stable_queue() {
            true => format!("level {}", axis.first_top),
            false => format!("{} = {}", axis.name, axis.first_top),
        });
        let tops = tops.collect::<Vec<_>>().join(", ");
        worded(&format!("the model is unbounded, and is cut here at {tops}; choose another with --set"))
    });
    chain.warnings().iter().cloned().chain(cut).collect()
}

/// Names those of the given flags that `method` has no use for.
pub fn idle_flags(
    method: Method,
    preconditioner: Preconditioner,
    has_omega: bool,
    relax: Option<Relax>,
    pin: Option<Pin>,
) -> Option<String> {
    let sweeps = matches!(method, Method::Splitting(_));
    let splits = sweeps || method == Method::Krylov && matches!(preconditioner, Preconditioner::Splitting(_));
    let flags = [
        ("--omega", has_omega && !splits),
        ("--relax", relax.is_some() && !splits),
        ("--pin", pin.is_some() && !sweeps),
        ("--preconditioner", preconditioner != Preconditioner::Auto && method != Method::Krylov),
    ];
    let idle: Vec<_> = flags.into_iter().filter_map(|(flag, is_idle)| is_idle.then_some(flag)).collect();
    (!idle.is_empty()).then(|| worded(&format!("the method {method} has no use for {}", idle.join(" or "))))
}
