//! A list of sub-forms. Their fields are named as the API names them in errors: `list[0].name`.

use std::marker::PhantomData;

use super::{Bind, Scope};

/// The highest row that is read. It is past the services' limits, so that they get to report a list that is too long.
const LAST_ROW: usize = 101;

pub trait Row: Bind {
    /// A blank row is not part of what is saved.
    fn is_blank(&self) -> bool;
}

pub struct Rows<R>(Scope, PhantomData<R>);

impl<R> Bind for Rows<R> {
    fn bind(scope: Scope) -> Self {
        Self(scope, PhantomData)
    }
}

impl<R: Row> Rows<R> {
    pub fn row(&self, index: usize) -> R {
        R::bind(Scope { form: self.0.form.clone(), name: format!("{}[{index}]", self.0.name) })
    }

    /// The rows that are not blank.
    pub fn filled(&self) -> Vec<R> {
        (0..=LAST_ROW).map(|index| self.row(index)).filter(|row| !row.is_blank()).collect()
    }

    /// Renumbers the other rows, so that row `n` is item `n` of what is saved, and gets its errors.
    pub fn remove_blank(&self) {
        let kept: Vec<usize> = (0..=LAST_ROW).filter(|index| !self.row(*index).is_blank()).collect();
        renumber(&self.0, &kept);
    }
}

fn renumber(Scope { form, name: list }: &Scope, kept: &[usize]) {
    form.state().values.retain_mut(|(name, _)| {
        let in_row = name.strip_prefix(list).and_then(|rest| rest.strip_prefix('[')?.split_once(']'));
        let Some((old, rest)) = in_row else { return true };
        let Some(new) = kept.iter().position(|index| index.to_string() == old) else { return false };
        *name = format!("{list}[{new}]{rest}");
        true
    });
}
