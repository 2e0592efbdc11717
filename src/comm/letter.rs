//! Messages of set-up, which mix integers and numbers.

use super::Communicator;
use bytemuck::{Pod, cast_slice, cast_slice_mut};
use faer::{Mat, MatRef};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;

/// Values and lists of any plain types, each in its own width. They must be read in the order of their writing.
#[derive(Default)]
pub struct Letter {
    /// Whole words keep each list aligned, so it is read in place.
    words: Vec<u64>,
}

/// The part of a [`Letter`] that has not been read.
pub struct Reader<'a>(&'a [u64]);

impl Letter {
    pub fn put<T: Pod>(&mut self, value: T) {
        self.extend(&[value]);
    }

    pub fn put_list<T: Pod>(&mut self, list: &[T]) {
        self.put(list.len() as u64);
        self.extend(list);
    }

    pub fn put_matrix(&mut self, matrix: &Mat<f64>) {
        self.put([matrix.nrows() as u32, matrix.ncols() as u32]);
        (0..matrix.ncols()).for_each(|j| self.extend(matrix.col_as_slice(j)));
    }

    /// For the few things that are not plain values, such as names.
    pub fn put_record(&mut self, record: &impl Serialize) {
        self.put_list(&serde_json::to_vec(record).expect("a record is plain data"));
    }

    /// Puts in another letter, which [`Reader::enclosure`] takes out again.
    pub fn enclose(&mut self, other: &Self) {
        self.put_list(&other.words);
    }

    fn extend<T: Pod>(&mut self, values: &[T]) {
        let start = self.words.len();
        self.words.resize(start + size_of_val(values).div_ceil(8), 0);
        cast_slice_mut::<_, u8>(&mut self.words[start..])[..size_of_val(values)].copy_from_slice(cast_slice(values));
    }

    /// Without room for more.
    pub fn trimmed(mut self) -> Self {
        self.words.shrink_to_fit();
        self
    }

    pub fn read(&self) -> Reader<'_> {
        Reader(&self.words)
    }

    pub(super) fn into_words(self) -> Vec<u64> {
        self.words
    }
}

impl<'a> Reader<'a> {
    pub(super) fn of(words: &'a [u64]) -> Self {
        Self(words)
    }

    pub fn has_more(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn value<T: Pod>(&mut self) -> T {
        self.take(1)[0]
    }

    pub fn list<T: Pod>(&mut self) -> &'a [T] {
        let length = self.value::<u64>();
        self.take(length as usize)
    }

    pub fn matrix(&mut self) -> MatRef<'a, f64> {
        let [rows, columns] = self.value::<[u32; 2]>().map(|count| count as usize);
        MatRef::from_column_major_slice(self.take(rows * columns), rows, columns)
    }

    pub fn record<T: DeserializeOwned>(&mut self) -> T {
        serde_json::from_slice(self.list()).expect("a letter is read as it was written")
    }

    pub fn enclosure(&mut self) -> Letter {
        Letter { words: self.list().to_vec() }
    }

    fn take<T: Pod>(&mut self, count: usize) -> &'a [T] {
        let bytes = count * size_of::<T>();
        let words = self.0.split_off(..bytes.div_ceil(8)).expect("a letter is read as it was written");
        cast_slice(&cast_slice::<_, u8>(words)[..bytes])
    }
}

impl Communicator {
    /// Sends each letter to its rank, and returns what came, by sender. Collective.
    pub(crate) fn post(&self, outgoing: BTreeMap<usize, Letter>) -> BTreeMap<usize, Letter> {
        let lists = outgoing.into_iter().map(|(rank, letter)| (rank, letter.words)).collect();
        self.route_lists(lists).into_iter().map(|(rank, words)| (rank, Letter { words })).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_of_odd_widths_come_back_whole_and_take_no_more_than_their_words() {
        let (mut inner, mut letter) = (Letter::default(), Letter::default());
        let matrix = Mat::from_fn(3, 2, |i, j| (i + 10 * j) as f64);
        inner.put_list(&[u32::MAX, 1, 2]);
        letter.put(7u8);
        letter.enclose(&inner);
        letter.put_list::<f32>(&[]);
        letter.put_matrix(&matrix);
        assert_eq!(letter.words.len(), 1 + 4 + 1 + 7);

        let mut reader = letter.read();
        assert_eq!(reader.value::<u8>(), 7);
        assert_eq!(reader.enclosure().read().list::<u32>(), [u32::MAX, 1, 2]);
        assert!(reader.list::<f32>().is_empty() && reader.matrix() == matrix && !reader.has_more());
    }
}
