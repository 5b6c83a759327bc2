//! Buffers that are sent away, and used again once every receiver has let go of them.

use std::collections::VecDeque;
use std::rc::Rc;

use super::lanes::Lanes;

/// A block of rollouts stays on one thread, so its buffers need no atomic counts.
pub struct Pool {
    newest: Rc<Lanes>,
    /// Oldest first.
    older: VecDeque<Rc<Lanes>>,
}

impl Pool {
    pub fn new(rows: usize, lanes: usize) -> Self {
        Self { newest: Lanes::zeros(rows, lanes).into(), older: VecDeque::new() }
    }

    /// Makes a free buffer the newest. It holds stale values.
    #[inline(always)]
    pub fn renew(&mut self) -> &mut Lanes {
        let is_free = |buffer: &Rc<Lanes>| Rc::strong_count(buffer) == 1;
        match self.older.front_mut() {
            _ if is_free(&self.newest) => {}
            Some(oldest) if is_free(oldest) => {
                std::mem::swap(oldest, &mut self.newest);
                if self.older.len() > 1 {
                    self.older.rotate_left(1);
                }
            }
            _ => {
                let reused = self.older.iter().position(is_free).and_then(|index| self.older.remove(index));
                let free = reused.unwrap_or_else(|| Lanes::clone(&self.newest).into());
                self.older.push_back(std::mem::replace(&mut self.newest, free));
            }
        }
        self.newest_mut()
    }

    #[inline(always)]
    pub fn newest(&self) -> &Lanes {
        &self.newest
    }

    /// For filling, between [`Self::renew`] and [`Self::share`].
    #[inline(always)]
    pub fn newest_mut(&mut self) -> &mut Lanes {
        Rc::get_mut(&mut self.newest).expect("a buffer is filled before it is shared")
    }

    #[inline(always)]
    pub fn share(&self) -> Rc<Lanes> {
        self.newest.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_held_buffer_keeps_its_values_and_a_free_one_is_used_again() {
        let (mut pool, mut held) = (Pool::new(1, 1), VecDeque::new());
        pool.renew().set(0, 0, -1.0);
        let pinned = pool.share();
        for tick in 0..100 {
            pool.renew().set(0, 0, f64::from(tick));
            held.push_back(pool.share());
            if held.len() > 3 {
                assert_eq!(held.pop_front().unwrap().get(0, 0), f64::from(tick - 3));
            }
        }
        assert_eq!((pinned.get(0, 0), 1 + pool.older.len()), (-1.0, 5));
    }
}
