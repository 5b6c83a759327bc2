//! The options of the jobs. Each is declared once, in its job's request, with its default and its description. The
//! program's flags and Python's keywords are both made from that.

mod declaration;
mod fields;

pub use declaration::{Arguments, Given};
pub use declaration::{Arity, Declaration, Repetition, takes};
pub use fields::{Defaulted, OptionField, Scalar, declarations};
pub(crate) use fields::{choices, options};
