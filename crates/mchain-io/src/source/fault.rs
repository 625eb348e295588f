//! What is said when the bytes of an input stop coming.

use std::io::{self, ErrorKind};

use mchain_core::Error;

pub(crate) fn unreadable(fault: &io::Error) -> Error {
    match fault.kind() {
        ErrorKind::UnexpectedEof | ErrorKind::InvalidInput | ErrorKind::InvalidData => {
            Error::input(format!("the packed data is damaged or cut short: {fault}"))
                .with_help("copy or compress the file again")
        }
        ErrorKind::Unsupported => {
            Error::input(fault.to_string()).with_help("unpack it, and give the file of the matrix")
        }
        _ => Error::input(format!("the input cannot be read: {fault}")),
    }
}
