//! Named arrays, as NumPy's .npz and as MATLAB's level 5 .mat.

use std::io::{self, Cursor, Write};

use nalgebra::DMatrix;

use crate::output::npy::{npy_file, npy_matrix};

pub enum Array {
    Matrix(DMatrix<f64>),
    Texts(Vec<String>),
}

pub fn npz(arrays: &[(&str, Array)]) -> io::Result<Vec<u8>> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let options = zip::write::SimpleFileOptions::DEFAULT.compression_method(zip::CompressionMethod::Stored);
    for (name, array) in arrays {
        archive.start_file(format!("{name}.npy"), options)?;
        archive.write_all(&npy(array))?;
    }
    Ok(archive.finish()?.into_inner())
}

/// Version 1 of NumPy's format, whose data begins at a multiple of 64 bytes.
fn npy(array: &Array) -> Vec<u8> {
    match array {
        Array::Matrix(matrix) => npy_matrix(matrix),
        Array::Texts(texts) => {
            let longest = texts.iter().map(|text| text.chars().count()).fold(1, usize::max);
            let padded = texts.iter().flat_map(|text| text.chars().chain(std::iter::repeat('\0')).take(longest));
            npy_file(&format!("<U{longest}"), &[texts.len()], padded.flat_map(|letter| u32::from(letter).to_le_bytes()))
        }
    }
}

/// Texts become a cell array. No maintained crate writes this format.
pub fn mat(arrays: &[(&str, Array)]) -> Vec<u8> {
    const CELL: u32 = 1;
    const CHARACTERS: u32 = 4;
    const DOUBLES: u32 = 6;
    let variable = |(name, array): &(&str, Array)| match array {
        Array::Matrix(values) => {
            let bytes: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
            matrix(name, DOUBLES, values.shape(), &element(Element::Double, &bytes))
        }
        Array::Texts(texts) => {
            let cell = |text: &String| matrix("", CHARACTERS, (1, text.chars().count()), &characters(text));
            matrix(name, CELL, (texts.len(), 1), &texts.iter().flat_map(cell).collect::<Vec<_>>())
        }
    };
    let header = format!("{:116}\0\0\0\0\0\0\0\0\0\x01IM", "MATLAB 5.0 MAT-file, written by tieline");
    header.into_bytes().into_iter().chain(arrays.iter().flat_map(variable)).collect()
}

enum Element {
    Int8 = 1,
    Int32 = 5,
    UInt32 = 6,
    Double = 9,
    Matrix = 14,
    Utf8 = 16,
    Utf16 = 17,
    Utf32 = 18,
}

/// Readers take an array's length as either characters or code units, so each character must be one code unit.
fn characters(text: &str) -> Vec<u8> {
    match text.chars().max().map_or(0, u32::from) {
        ..0x80 => element(Element::Utf8, text.as_bytes()),
        0x80..0x1_0000 => element(Element::Utf16, &Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes))),
        _ => element(Element::Utf32, &Vec::from_iter(text.chars().flat_map(|letter| u32::from(letter).to_le_bytes()))),
    }
}

fn element(kind: Element, data: &[u8]) -> Vec<u8> {
    let mut bytes = [&(kind as u32).to_le_bytes()[..], &(data.len() as u32).to_le_bytes(), data].concat();
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    bytes
}

fn matrix(name: &str, class: u32, (rows, columns): (usize, usize), content: &[u8]) -> Vec<u8> {
    let words = |words: [u32; 2]| words.map(u32::to_le_bytes).concat();
    let heading = [
        element(Element::UInt32, &words([class, 0])),
        element(Element::Int32, &words([rows as u32, columns as u32])),
        element(Element::Int8, name.as_bytes()),
    ];
    element(Element::Matrix, &[&heading.concat(), content].concat())
}
