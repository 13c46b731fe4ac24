//! `planaria._native`, the part of the Python package that calls the library.
//!
//! It takes a command line and gives JSON, so it knows no option and no field of a result. All that
//! makes the package pleasant to use is in Python, in `python/planaria/`.
#![cfg(feature = "extension")]

mod call;
mod command;
mod outcome;
mod policy;

pyo3::import_exception!(planaria._errors, Error);
pyo3::import_exception!(planaria._errors, BadOptions);

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::{call::Call, command::flags, outcome::Outcome};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

fn exception(error: planaria::Error) -> pyo3::PyErr {
    match error {
        planaria::Error::BadOptions(message) => BadOptions::new_err(message),
        // What a policy raised goes on as it was, with its traceback.
        planaria::Error::Policy(failure, _) => match failure.cause.downcast() {
            Ok(raised) => *raised,
            Err(cause) => Error::new_err(format!("the policy {} failed: {cause}", failure.policy)),
        },
        other => Error::new_err(other.to_string()),
    }
}
