//! A stream whose writes fail once the other end has stopped reading for too long.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    time::{Sleep, sleep},
};

use super::listener::Stream;

pub struct WriteTimeout {
    stream: Stream,
    time_limit: Duration,
    /// It runs while a write is blocked.
    timer: Option<Pin<Box<Sleep>>>,
}

type Polled<T> = Poll<io::Result<T>>;

impl WriteTimeout {
    pub fn new(stream: Stream, time_limit: Duration) -> Self {
        Self { stream, time_limit, timer: None }
    }

    fn write<T>(
        &mut self,
        cx: &mut Context,
        attempt: impl FnOnce(Pin<&mut Stream>, &mut Context) -> Polled<T>,
    ) -> Polled<T> {
        if let Poll::Ready(outcome) = attempt(Pin::new(&mut self.stream), cx) {
            self.timer = None;
            return Poll::Ready(outcome);
        }
        ready!(
            self.timer.get_or_insert_with(|| Box::pin(sleep(self.time_limit))).as_mut().poll(cx)
        );
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for WriteTimeout {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Polled<()> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for WriteTimeout {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Polled<usize> {
        self.write(cx, |stream, cx| stream.poll_write(cx, bytes))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Polled<()> {
        self.write(cx, |stream, cx| stream.poll_flush(cx))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Polled<()> {
        self.write(cx, |stream, cx| stream.poll_shutdown(cx))
    }
}
