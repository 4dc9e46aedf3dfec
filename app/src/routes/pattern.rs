//! Routes that have path parameters.

use std::marker::PhantomData;

use serde::Serialize;

use crate::wire;

/// A route with one parameter, of type `A`.
pub struct Route<A: ?Sized> {
    /// For the router.
    pub pattern: &'static str,
    parameter: PhantomData<fn(&A)>,
}

impl<A: Serialize + ?Sized> Route<A> {
    pub(super) const fn new(pattern: &'static str) -> Self {
        assert!(count_parameters(pattern) == 1, "a `Route` has one parameter");
        Self { pattern, parameter: PhantomData }
    }

    pub fn url(&self, parameter: &A) -> String {
        fill(self.pattern, &[wire::to_text(parameter)])
    }
}

/// A route with two parameters, of types `A` and `B`.
pub struct Route2<A: ?Sized, B: ?Sized> {
    /// For the router.
    pub pattern: &'static str,
    parameters: PhantomData<fn(&A, &B)>,
}

impl<A: Serialize + ?Sized, B: Serialize + ?Sized> Route2<A, B> {
    pub(super) const fn new(pattern: &'static str) -> Self {
        assert!(count_parameters(pattern) == 2, "a `Route2` has two parameters");
        Self { pattern, parameters: PhantomData }
    }

    pub fn url(&self, first: &A, second: &B) -> String {
        fill(self.pattern, &[wire::to_text(first), wire::to_text(second)])
    }
}

const fn count_parameters(pattern: &str) -> usize {
    let (mut count, mut rest) = (0, pattern.as_bytes());
    while let [first, tail @ ..] = rest {
        if *first == b'{' {
            count += 1;
        }
        rest = tail;
    }
    count
}

fn fill(pattern: &str, values: &[String]) -> String {
    let mut segments: Vec<&str> = pattern.split('/').collect();
    for (parameter, value) in segments.iter_mut().filter(|segment| segment.starts_with('{')).zip(values) {
        *parameter = value;
    }
    segments.join("/")
}
