"""A Django site that signs people in with mozilla-django-oidc, on SQLite."""

import os

ISSUER: str = os.environ["ISSUER"]

SECRET_KEY: str = "sample-secret-key"
ALLOWED_HOSTS: list[str] = ["127.0.0.1"]
ROOT_URLCONF: str = "peer_site"
INSTALLED_APPS: list[str] = [
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "mozilla_django_oidc",
]
MIDDLEWARE: list[str] = [
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
]
DATABASES: dict[str, dict[str, object]] = {
    "default": {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": "django.db",
        "CONN_MAX_AGE": None,
        "OPTIONS": {"init_command": "PRAGMA journal_mode=WAL", "transaction_mode": "IMMEDIATE"},
    }
}
AUTHENTICATION_BACKENDS: list[str] = ["peer_site.Backend"]

OIDC_RP_CLIENT_ID: str = os.environ["CLIENT_ID"]
OIDC_RP_CLIENT_SECRET: str = os.environ["CLIENT_SECRET"]
OIDC_RP_SIGN_ALGO: str = "RS256"
OIDC_RP_SCOPES: str = "openid profile email"
OIDC_USE_PKCE: bool = True
OIDC_OP_AUTHORIZATION_ENDPOINT: str = f"{ISSUER}/authorize"
OIDC_OP_TOKEN_ENDPOINT: str = f"{ISSUER}/token"
OIDC_OP_USER_ENDPOINT: str = f"{ISSUER}/userinfo"
OIDC_OP_JWKS_ENDPOINT: str = f"{ISSUER}/keys"
