//! The kernels between one multigrid level and the next.

use crate::array::{Array, Vector};
use crate::session::Session;
use crate::shader::{Arguments, read, written};

/// How the rows of a multigrid level are merged into those of the next.
pub struct Transfer {
    /// Each row's row in the next level.
    pub groups: Array<u32>,
    /// What each row gets of its group's entry.
    pub shares: Vector,
    /// Where each group's rows start among the `members`, and where the last group's end.
    pub starts: Array<u32>,
    /// The rows, group by group.
    pub members: Array<u32>,
    /// The group that gets what balances the others, in place of its own sum.
    pub pin: usize,
}

impl Session {
    /// Sets `coarse` to the sum of `fine` over each group, except that the pin's entry balances the others.
    pub fn restrict(&mut self, transfer: &Transfer, fine: &Vector, coarse: &Vector) {
        let terms = "var sum = 0.0;
            let end = starts(i + 1u);
            for (var at = starts(i); at < end; at++) { sum += fine(members(at)); }
            set_coarse(i, sum);
            return one_sum(select(sum, 0.0, i == args.index));";
        let Transfer { starts, members, pin, .. } = transfer;
        let result = written("coarse", coarse);
        let bindings = [read("starts", starts), read("members", members), read("fine", fine), result];
        let arguments = Arguments { index: *pin as u32, ..Arguments::over(0..coarse.length()) };
        self.add_up([terms, "set_coarse(args.index, -sums.low.x);"], &bindings, result, arguments);
    }

    /// Gives each row of `fine` its share of its group's entry of `coarse`.
    pub fn prolong(&mut self, transfer: &Transfer, coarse: &Vector, fine: &Vector) {
        let Transfer { groups, shares, .. } = transfer;
        let bindings = [written("fine", fine), read("groups", groups), read("shares", shares), read("coarse", coarse)];
        self.each("set_fine(i, shares(i) * coarse(groups(i)));", &bindings, &[]);
    }
}
