"""The usual in-app way: copy the groups claim into Django's groups, and check one in a view."""

from typing import Any

from django.contrib.auth.models import Group, User
from django.http import HttpRequest, HttpResponse
from django.urls import URLPattern, URLResolver, include, path
from mozilla_django_oidc.auth import OIDCAuthenticationBackend


class Backend(OIDCAuthenticationBackend):
    def create_user(self, claims: dict[str, Any]) -> User:
        return self.update_user(super().create_user(claims), claims)

    def update_user(self, user: User, claims: dict[str, Any]) -> User:
        user.groups.set([Group.objects.get_or_create(name=name)[0] for name in claims["groups"]])
        return user


def check(request: HttpRequest) -> HttpResponse:
    is_staff = request.user.is_authenticated and request.user.groups.filter(name="staff").exists()
    return HttpResponse(status=202 if is_staff else 403)


urlpatterns: list[URLPattern | URLResolver] = [path("oidc/", include("mozilla_django_oidc.urls")), path("check", check)]
