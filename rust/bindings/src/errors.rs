//! Raises the crate's errors as the classes of `macroblock.errors`.

use macroblock::Error;
use pyo3::prelude::*;

pyo3::import_exception!(macroblock.errors, SettingError);
pyo3::import_exception!(macroblock.errors, MalformedError);
pyo3::import_exception!(macroblock.errors, UnsupportedError);
pyo3::import_exception!(macroblock.errors, LimitError);

pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for macroblock::Result<T> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|error| match error {
            Error::Setting(message) => SettingError::new_err(message),
            Error::Malformed(message) => MalformedError::new_err(message),
            Error::Unsupported(message) => UnsupportedError::new_err(message),
            Error::Limit(message) => LimitError::new_err(message),
        })
    }
}

/// Converts a whole-number setting. One that is negative or huge is a `SettingError` with its name,
/// where the usual conversion would raise a bare `OverflowError`.
pub fn whole<T: TryFrom<i128>>(name: &str, value: i128) -> PyResult<T> {
    T::try_from(value).map_err(|_| {
        let fault = if value < 0 { "must not be negative" } else { "that is far too large" };
        SettingError::new_err(format!("{name} is {value}, but {fault}"))
    })
}

pub fn optional_whole<T: TryFrom<i128>>(name: &str, value: Option<i128>) -> PyResult<Option<T>> {
    value.map(|value| whole(name, value)).transpose()
}
