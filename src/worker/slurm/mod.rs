//! Leaves jobs to a Slurm cluster.
//!
//! A Slurm job, or each task of an array, is a worker for one group of jobs: a batch, or a job on its own. It takes them
//! from the store under leases, as any worker does, so nothing that Slurm does can give a job two results. The server
//! keeps no list of what it has submitted. It compares the queue with what `squeue` shows under the groups' names.

mod commands;
mod engine;
mod node;
mod verdict;

pub use commands::Options;
pub use engine::Engine;
pub use node::Order;
