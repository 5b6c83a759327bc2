//! The channel of a tick. Unlike a general one, it wakes its receiver only when all the frames that it
//! waits for are there, and it never leaves its thread, so it needs no atomic operations.

use std::cell::RefCell;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Poll, Waker};

/// A frame is any number of items, or none.
struct Frames<T> {
    items: Vec<T>,
    count: usize,
    /// The count of frames at which the receiver is woken, or zero while the receiver does not wait.
    wanted: usize,
    receiver: Waker,
}

pub struct Sender<T>(Rc<RefCell<Frames<T>>>);

pub struct Mailbox<T>(Rc<RefCell<Frames<T>>>);

pub fn mailbox<T>() -> (Sender<T>, Mailbox<T>) {
    let frames =
        Rc::new(RefCell::new(Frames { items: Vec::new(), count: 0, wanted: 0, receiver: Waker::noop().clone() }));
    (Sender(frames.clone()), Mailbox(frames))
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Sender<T> {
    /// Sends a frame of one item.
    #[inline(always)]
    pub fn send(&self, item: T) {
        self.send_with(|items| items.push(item));
    }

    /// Sends the frame that `fill` appends.
    #[inline(always)]
    pub fn send_with(&self, fill: impl FnOnce(&mut Vec<T>)) {
        let frames = &mut *self.0.borrow_mut();
        fill(&mut frames.items);
        frames.count += 1;
        if frames.count == frames.wanted {
            frames.receiver.wake_by_ref();
        }
    }
}

impl<T> Mailbox<T> {
    /// Waits until `count` frames are there. The lockstep keeps any further frame from coming before they are drained.
    #[inline(always)]
    pub fn wait_for(&self, count: usize) -> impl Future<Output = ()> {
        poll_fn(
            #[inline(always)]
            move |context| {
                let mut frames = self.0.borrow_mut();
                if frames.count < count {
                    frames.wanted = count;
                    frames.receiver.clone_from(context.waker());
                    return Poll::Pending;
                }
                Poll::Ready(())
            },
        )
    }

    /// Hands the items of all frames to `take`, in no set order.
    #[inline(always)]
    pub fn drain(&self, mut take: impl FnMut(T)) {
        let mut frames = self.0.borrow_mut();
        (frames.count, frames.wanted) = (0, 0);
        while let Some(item) = frames.items.pop() {
            take(item);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    use std::task::{Context, Wake};

    struct Wakes(AtomicUsize);

    impl Wake for Wakes {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, Relaxed);
        }
    }

    #[test]
    fn the_receiver_is_woken_once_when_its_last_frame_comes_even_if_that_is_empty() {
        let (sender, mailbox) = mailbox();
        let wakes = Arc::new(Wakes(0.into()));
        let mut items = Vec::new();
        let waker = wakes.clone().into();
        let mut receiving = Box::pin(mailbox.wait_for(3));
        let mut context = Context::from_waker(&waker);
        sender.send(1);
        assert!(receiving.as_mut().poll(&mut context).is_pending());
        sender.send_with(|items| items.extend([2, 3]));
        assert_eq!(wakes.0.load(Relaxed), 0);
        sender.send_with(|_| {});
        assert_eq!(wakes.0.load(Relaxed), 1);
        assert!(receiving.as_mut().poll(&mut context).is_ready());
        mailbox.drain(|item| items.push(item));
        items.sort_unstable();
        assert_eq!(items, [1, 2, 3]);
    }
}
