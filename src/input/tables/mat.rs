//! Reads matrices from MATLAB's level 5 files, which `save` writes unless told `-v7.3`. A matrix may be dense, sparse
//! or within a structure.
//!
//! No maintained crate reads sparse matrices. The layout is that of MathWorks' "MAT-File Format".

use std::borrow::Cow;
use std::io::Read;

use super::arrays::{ChooseMatrix, MOST_ENTRIES, NOT_REAL, NumberType, StoredMatrix};
use crate::error::{Error, Result};
use crate::input::source::read_within_limit;
use crate::numeric::Matrix;

pub const MAGIC: &[u8] = b"MATLAB ";
const HEADER_BYTES: usize = 128;
/// The codes of two types of data element.
const MATRIX: usize = 14;
const COMPRESSED: usize = 15;
/// The codes of some classes of array, and the flag of a complex array.
const STRUCTURE: usize = 2;
const SPARSE: usize = 5;
const NUMERIC: std::ops::RangeInclusive<usize> = 6..=15;
const COMPLEX: usize = 0x800;
/// A variable's name lies within this many bytes of its start.
const NAME_WITHIN: u64 = 1024;
const DAMAGED: &str = "is damaged";

/// A sequence of data elements.
#[derive(Clone, Copy)]
struct Elements<'a> {
    bytes: &'a [u8],
    is_big_endian: bool,
}

/// The variables of a file. Each has a name, and a data element with its type.
struct MatFile<'a> {
    names: Vec<String>,
    elements: Vec<(usize, &'a [u8])>,
    is_big_endian: bool,
}

/// Reads the variable that `choose` picks among the file's names.
pub fn matrix_in(bytes: &[u8], name: &str, choose: ChooseMatrix) -> Result<StoredMatrix> {
    let file = MatFile::open(bytes, name)?;
    let content = file.content(choose(&file.names)?, name)?;
    let is_usable = |matrix: Matrix| match matrix.iter().all(|value| value.is_finite()) {
        true if matrix.is_empty() => Err("is empty"),
        true => Ok(matrix),
        false => Err(NOT_REAL),
    };
    Ok(Elements { bytes: &content, is_big_endian: file.is_big_endian }.matrix().and_then(is_usable))
}

/// Reads the `wanted` matrices that the file has, as variables or as fields of one structure. They may hold NaN and
/// infinity.
pub fn fields_in<'a>(bytes: &[u8], name: &str, wanted: &[&'a str]) -> Result<Vec<(&'a str, Matrix)>> {
    let (file, mut found) = (MatFile::open(bytes, name)?, Vec::new());
    for (index, variable) in file.names.iter().enumerate() {
        let content = file.content(index, name)?;
        let content = Elements { bytes: &content, is_big_endian: file.is_big_endian };
        for (field, content) in content.fields().unwrap_or_else(|| vec![(variable.as_bytes(), content)]) {
            let Some(&field) = wanted.iter().find(|wanted| wanted.as_bytes() == field) else { continue };
            let refusal =
                |why| Error::input(format!("`{field}` in {name} {why}")).help("save one case, with `savecase`");
            if found.iter().any(|(earlier, _)| *earlier == field) {
                return Err(refusal("is there twice"));
            }
            found.push((field, content.matrix().map_err(refusal)?));
        }
    }
    Ok(found)
}

/// Every real matrix of the file, or of its variable `part`, with its name. A field of a structure goes by its own name,
/// unless that is taken. The matrices may hold NaN and infinity.
pub fn all_matrices(bytes: &[u8], name: &str, part: Option<&str>) -> Result<Vec<(String, Matrix)>> {
    let (file, mut found) = (MatFile::open(bytes, name)?, Vec::<(String, Matrix)>::new());
    if let Some(part) = part.filter(|part| file.names.iter().all(|variable| variable != part)) {
        return Err(Error::input(format!("{name} has no variable `{part}`"))
            .choices(part, file.names.iter().map(String::as_str)));
    }
    let mut entries = 0;
    for (index, variable) in file.names.iter().enumerate().filter(|(_, own)| part.is_none_or(|part| part == *own)) {
        let content = file.content(index, name)?;
        let content = Elements { bytes: &content, is_big_endian: file.is_big_endian };
        for (field, content) in content.fields().unwrap_or_else(|| vec![(variable.as_bytes(), content)]) {
            let (field, Ok(matrix)) = (String::from_utf8_lossy(field), content.matrix()) else { continue };
            entries += matrix.len();
            if entries > MOST_ENTRIES {
                return Err(Error::input(format!("{name} has more than 16 million numbers")).help("save fewer"));
            }
            let is_taken = found.iter().any(|(earlier, _)| *earlier == field);
            found.push((if is_taken { format!("{variable}.{field}") } else { field.into() }, matrix));
        }
    }
    Ok(found)
}

impl<'a> MatFile<'a> {
    fn open(bytes: &'a [u8], name: &str) -> Result<Self> {
        let refusal = |why| Error::input(format!("{name} {why}")).help("save it in MATLAB with the option '-v7'");
        let is_big_endian = match bytes.get(HEADER_BYTES - 4..HEADER_BYTES) {
            Some(b"\0\x01IM") => false,
            Some(b"\x01\0MI") => true,
            _ if bytes.starts_with(b"MATLAB 7.3") => return Err(refusal("is of version 7.3, which is HDF5")),
            _ => return Err(refusal(DAMAGED)),
        };
        let within = |bytes| Elements { bytes, is_big_endian };
        let (mut file, mut names, mut elements) = (within(&bytes[HEADER_BYTES..]), Vec::new(), Vec::new());
        while !file.bytes.is_empty() {
            let (kind, data) = file.next().ok_or_else(|| refusal(DAMAGED))?;
            let mut start = Vec::new();
            let content = match kind {
                MATRIX => data,
                COMPRESSED => {
                    let read = flate2::read::ZlibDecoder::new(data).take(NAME_WITHIN).read_to_end(&mut start);
                    read.ok().and_then(|_| start.get(8..)).ok_or_else(|| refusal(DAMAGED))?
                }
                _ => continue,
            };
            // An object, such as a state-space model, has its name in place of its dimensions.
            let mut content = Elements { bytes: content, is_big_endian };
            let name_element = std::iter::from_fn(|| content.next()).take(3).find(|&(kind, _)| kind == 1);
            if let Some((_, name_element)) = name_element.filter(|(_, name_element)| !name_element.is_empty()) {
                names.push(String::from_utf8_lossy(name_element).into_owned());
                elements.push((kind, data));
            }
        }
        Ok(Self { names, elements, is_big_endian })
    }

    /// A variable's data, decompressed and without its tag.
    fn content(&self, variable: usize, name: &str) -> Result<Cow<'a, [u8]>> {
        let (kind, data) = self.elements[variable];
        if kind == MATRIX {
            return Ok(data.into());
        }
        let mut unpacked = read_within_limit(&mut flate2::read::ZlibDecoder::new(data), 0, name)?;
        unpacked.drain(..unpacked.len().min(8));
        Ok(unpacked.into())
    }
}

impl<'a> Elements<'a> {
    /// The next element's type and its data.
    fn next(&mut self) -> Option<(usize, &'a [u8])> {
        let (is_big_endian, bytes) = (self.is_big_endian, &mut self.bytes);
        let word = |bytes: &mut &[u8]| {
            let word = bytes.split_off(..4)?.try_into().ok()?;
            Some(if is_big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) } as usize)
        };
        let tag = word(bytes)?;
        // Data of up to four bytes shares one eight-byte word with a short tag.
        if tag >> 16 != 0 {
            return Some((tag & 0xffff, bytes.split_off(..4)?.get(..tag >> 16)?));
        }
        let length = word(bytes)?;
        let data = bytes.split_off(..length)?;
        let padding = if tag == COMPRESSED { 0 } else { length.next_multiple_of(8) - length };
        *bytes = bytes.get(padding..).unwrap_or_default();
        Some((tag, data))
    }

    /// The numbers of the next element. MATLAB stores numbers in the smallest type that holds them.
    fn numbers(&mut self) -> std::result::Result<Vec<f64>, &'static str> {
        let (code, data) = self.next().ok_or(DAMAGED)?;
        let (kind, size) = match code {
            1..=6 => (['u', 'i'][code % 2], 1 << ((code - 1) / 2)),
            7 => ('f', 4),
            9 => ('f', 8),
            12 => ('i', 8),
            13 => ('u', 8),
            _ => return Err(DAMAGED),
        };
        NumberType { kind, size, is_big_endian: self.is_big_endian }.any_numbers(data, data.len() / size)
    }

    fn indices(&mut self) -> std::result::Result<Vec<usize>, &'static str> {
        Ok(self.numbers()?.into_iter().map(|number| number as usize).collect())
    }

    /// Each field with its name, or `None` unless these elements are a single structure.
    fn fields(mut self) -> Option<Vec<(&'a [u8], Self)>> {
        (self.indices().ok()?.first()? & 0xff == STRUCTURE && self.indices().ok()? == [1, 1]).then_some(())?;
        let _name = self.next();
        let length = self.indices().ok()?.first().copied().filter(|&length| length > 0)?;
        let names = self.next()?.1.chunks(length);
        names
            .map(|name| Some((name.split(|&byte| byte == 0).next()?, Self { bytes: self.next()?.1, ..self })))
            .collect()
    }

    fn matrix(mut self) -> StoredMatrix {
        // An empty field has no content at all.
        if self.bytes.is_empty() {
            return Ok(Matrix::zeros(0, 0));
        }
        let flags = *self.indices()?.first().ok_or(DAMAGED)?;
        let class = flags & 0xff;
        if class != SPARSE && !NUMERIC.contains(&class) {
            return Err("is a structure, an object or text; save each matrix as a variable of its own");
        }
        if flags & COMPLEX != 0 {
            return Err(NOT_REAL);
        }
        let [rows, columns] = self.indices()?[..] else { return Err("has more than two dimensions") };
        if rows.max(1).saturating_mul(columns.max(1)) > MOST_ENTRIES {
            return Err("has more than 16 million entries");
        }
        let _name = self.next();
        if class != SPARSE {
            let values = Some(self.numbers()?).filter(|values| values.len() == rows * columns);
            return Ok(Matrix::from_vec(rows, columns, values.ok_or(DAMAGED)?));
        }
        let (row_of, starts, values) = (self.indices()?, self.indices()?, self.numbers()?);
        if starts.len() != columns + 1 || !starts.is_sorted() {
            return Err(DAMAGED);
        }
        let mut matrix = Matrix::zeros(rows, columns);
        for (column, entries) in starts.windows(2).enumerate() {
            for entry in entries[0]..entries[1] {
                let (&row, &value) = row_of.get(entry).zip(values.get(entry)).ok_or(DAMAGED)?;
                *matrix.get_mut((row, column)).ok_or(DAMAGED)? = value;
            }
        }
        Ok(matrix)
    }
}
