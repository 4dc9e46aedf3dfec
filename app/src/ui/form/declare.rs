//! Declaring a form as a struct.

use rolecall_server::{Error, Result};

use super::Form;

/// Declares a form or a query string. Each line gives a field's kind and its name in the request.
///
/// ```text
/// form! {
///     struct GroupForm {
///         name: Text = "name",
///         roles: List = "roles",
///     }
/// }
/// ```
///
/// A field's kind can be another such struct. The names of its fields then start with `name.`, unless the name is
/// empty.
///
/// The struct is an extractor for a `POST` body, is blank by `default()`, and dereferences to its [`Form`].
macro_rules! form {
    (
        $(#[$attribute:meta])*
        $visibility:vis struct $form:ident {
            $($(#[$field_attribute:meta])* $field_visibility:vis $field:ident: $kind:ty = $name:literal,)*
        }
    ) => {
        $(#[$attribute])*
        $visibility struct $form {
            scope: $crate::ui::Scope,
            $($(#[$field_attribute])* $field_visibility $field: $kind,)*
        }

        impl $crate::ui::Bind for $form {
            fn bind(scope: $crate::ui::Scope) -> Self {
                Self { $($field: $crate::ui::Bind::bind(scope.child($name)),)* scope }
            }
        }

        impl $crate::ui::Fields for $form {
            fn form(&self) -> &$crate::ui::Form {
                self.scope.form()
            }
        }

        impl std::ops::Deref for $form {
            type Target = $crate::ui::Form;

            fn deref(&self) -> &Self::Target {
                self.scope.form()
            }
        }

        impl Default for $form {
            fn default() -> Self {
                $crate::ui::Form::default().typed()
            }
        }

        impl<S: Send + Sync> axum::extract::FromRequest<S> for $form {
            type Rejection = rolecall_server::Error;

            async fn from_request(request: axum::extract::Request, state: &S) -> rolecall_server::Result<Self> {
                $crate::ui::Form::from_request(request, state).await.map(|form| form.typed())
            }
        }
    };
}
pub(crate) use form;

/// A name within a form. Pages cannot make one, so they reach only the fields that they have declared.
pub struct Scope {
    pub(super) form: Form,
    pub(super) name: String,
}

impl Scope {
    pub(super) fn root(form: &Form) -> Self {
        Self { form: form.clone(), name: String::new() }
    }

    pub fn form(&self) -> &Form {
        &self.form
    }

    pub fn child(&self, name: &str) -> Self {
        let name = if self.name.is_empty() { name.to_owned() } else { format!("{}.{name}", self.name) };
        Self { form: self.form.clone(), name }
    }
}

/// What can be a field in [`form!`].
pub trait Bind {
    fn bind(scope: Scope) -> Self;
}

/// A struct from [`form!`], or a bare [`Form`].
pub trait Fields: Bind + Sized {
    fn form(&self) -> &Form;

    fn editable_if(self, editable: bool) -> Self {
        self.form().state().read_only = !editable;
        self
    }

    /// See [`Form::keep_error`].
    fn failed(self, error: Error) -> Result<Self> {
        self.form().keep_error(error).map(|()| self)
    }

    /// `path`, with a changed copy of this form as its query string.
    fn link(&self, path: &str, change: impl FnOnce(&Self)) -> String {
        let copy = self.form().copy_for_link();
        change(&copy.typed());
        copy.encode_onto(path)
    }
}

impl Bind for Form {
    fn bind(scope: Scope) -> Self {
        scope.form
    }
}

impl Fields for Form {
    fn form(&self) -> &Form {
        self
    }
}
