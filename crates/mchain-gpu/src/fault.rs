//! What can go wrong with a device.

/// Why a device cannot be used, or cannot go on.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Fault {
    /// No adapter is the one that was asked for.
    #[error("no such adapter was found")]
    NoAdapter {
        /// The names of those that there are.
        found: Vec<String>,
    },
    /// The adapter is there, but its driver refuses to open it for these kernels.
    #[error("it cannot be opened: {0}")]
    Refused(String),
    /// An array does not fit.
    #[error("it has too little memory")]
    Memory {
        /// The bytes of that array and of those before it.
        needed: u64,
    },
    /// The arrays of a kernel are in more pieces than it can bind, or one has more elements than it can count.
    #[error("its kernels cannot address arrays so large")]
    Unaddressable,
    /// The driver has dropped the device, or failed a command.
    #[error("it was lost: {0}")]
    Lost(String),
}
