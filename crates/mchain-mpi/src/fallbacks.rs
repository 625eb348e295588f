//! The solvers that are tried in turn, each once the one before has stagnated.

use crate::petsc::options::{self, Setting};
use crate::petsc::{self, Krylov, Matrix};

/// Blocks of up to this many rows are cheap to factor exactly, whatever their shape.
const SMALL_BLOCK: usize = 20_000;

// On the right, so that the norm which PETSc tests is that of the true residual.
const BICGSTAB: &[Setting] = &[(c"-ksp_type", c"bcgs"), (c"-ksp_pc_side", c"right")];
// Its polynomials of degree 2 get through where the flow circles, and BiCGStab breaks down.
const BICGSTAB_2: &[Setting] = &[(c"-ksp_type", c"bcgsl"), (c"-ksp_pc_side", c"right")];
const GMRES: &[Setting] = &[(c"-ksp_type", c"gmres"), (c"-ksp_pc_side", c"right")];

const BLOCK_ILU: &[Setting] = &[(c"-pc_type", c"bjacobi")];
const BOOMERAMG: &[Setting] = &[
    (c"-pc_type", c"hypre"),
    (c"-pc_hypre_boomeramg_coarsen_type", c"HMIS"),
    (c"-pc_hypre_boomeramg_interp_type", c"ext+i"),
    (c"-pc_hypre_boomeramg_P_max", c"4"),
];
const SCHWARZ_LU: &[Setting] = &[(c"-pc_type", c"asm"), (c"-sub_pc_type", c"lu")];
const SCHWARZ_ILU: &[Setting] = &[(c"-pc_type", c"asm"), (c"-sub_pc_factor_levels", c"2")];

const ALWAYS: &[Setting] = &[
    // The pivot of a state that is seldom left is small, and not zero.
    (c"-sub_pc_factor_zeropivot", c"1e-300"),
    // BiCGStab's residual can climb far on a drifting chain before it falls.
    (c"-ksp_divtol", c"1e12"),
];

/// A Krylov method with a preconditioner.
pub struct Fallback {
    method: &'static [Setting],
    preconditioner: &'static [Setting],
    /// The tests of the residual within which it must fall tenfold. BiCGStab(2) has one for two iterations.
    pub patience: usize,
    /// Its memory, as a multiple of the first solver's.
    memory: f64,
}

/// The solvers that fit in `headroom` times the memory of the first.
pub fn within(rows_per_rank: usize, headroom: f64) -> Vec<Fallback> {
    let solver = |method, preconditioner, patience, memory| Fallback { method, preconditioner, patience, memory };
    let mut solvers = vec![solver(BICGSTAB, BLOCK_ILU, 250, 1.0), solver(BICGSTAB_2, BLOCK_ILU, 125, 1.0)];
    if petsc::has_hypre() {
        solvers.push(solver(GMRES, BOOMERAMG, 60, 3.0));
    }
    solvers.push(solver(GMRES, if rows_per_rank <= SMALL_BLOCK { SCHWARZ_LU } else { SCHWARZ_ILU }, 500, 3.0));
    // Where nothing else helps or fits, the second may still get there, given time.
    solvers.push(solver(BICGSTAB_2, BLOCK_ILU, 1500, 1.0));
    solvers.retain(|solver| solver.memory <= headroom);
    solvers
}

impl Fallback {
    /// A method or a preconditioner that the user names takes the place of this one's, with all its settings.
    pub fn solver(&self, matrix: &Matrix) -> Krylov {
        let choices = [self.method, self.preconditioner].into_iter().filter(|choice| !options::is_set(choice[0].0));
        options::with_defaults(choices.chain([ALWAYS]).flatten().copied(), || Krylov::new(matrix))
    }
}
