//! `mchain-mpi` under `mpirun`, with real ranks on this machine.

mod answers;
mod failures;
mod launch;
mod output;
