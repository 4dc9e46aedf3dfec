//! Progress reporting for long jobs.

/// Takes how many steps are done, and is dropped when the job ends.
pub type Gauge = Box<dyn Fn(u64) + Send + Sync>;

/// Makes the gauge for a job, from its name and its number of steps. The default reports nothing.
#[derive(Debug, Clone, Copy, Default)]
pub struct Progress(pub Option<fn(&'static str, u64) -> Gauge>);

impl Progress {
    pub(crate) fn begin(self, what: &'static str, steps: impl TryInto<u64>) -> Gauge {
        match self.0 {
            Some(watch) => watch(what, steps.try_into().unwrap_or_default()),
            None => Box::new(drop),
        }
    }
}
