"""The API against its own OpenAPI document, under schemathesis."""

import re
import subprocess
import sys
from pathlib import Path

import schemathesis

ADMIN = "/api/v1/admin"
EXTERNAL = "/v1/{role}/roles-api/roles/external-mappings"
CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]


def test_schemathesis_finds_no_server_error_and_no_mismatch(admin, tmp_path):
    origin, me = f"{str(admin.base_url).rstrip('/')}/", admin.get("/api/v1/me").json()
    variables = {
        "PYTHONPATH": Path(__file__).parent,
        "SCHEMATHESIS_HOOKS": "hooks",
        "SAMPLE_ORIGIN": origin,
        "SAMPLE_OWN_TOKEN": f"{me['id']},{me['name']}",
    }
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{origin}api/openapi.json"]
    command += ["--header", f"Authorization: {admin.headers['authorization']}", "--checks", ",".join(CHECKS)]
    command += ["--phases", "coverage,fuzzing", "--max-examples", "15", "--seed", "1"]
    command += ["--suppress-health-check", "all", "--request-timeout", "60"]

    assert subprocess.run(command, cwd=tmp_path, env=variables, timeout=900).returncode == 0
    assert admin.get("/api/v1/admin/audit/verify").json()["intact"], "the token held to the end, and so did the log"


def test_answers_about_real_things_match_the_document(admin):
    """Generated requests seldom name things that exist, so each route is also called with the demo's own."""
    document = admin.get("/api/openapi.json").json()
    schema = schemathesis.openapi.from_dict(document)
    checked = set()

    def call(method, path, body=None, **ids):
        response = admin.request(method, path.format(**ids), json=body).raise_for_status()
        schema[path][method].validate_response(response)
        checked.add((method.lower(), path))
        return response.json() if "application/json" in response.headers.get("content-type", "") else None

    user = call("GET", f"{ADMIN}/users")[0]["id"]
    rule = {"claimPath": "groups", "claimValue": "Everyone", "targetType": "role", "targetId": "auditor"}
    application = call("POST", "/api/v1/applications", {"name": "Sample", "redirect_uris": ["https://example.com/"]})
    value = {"application_id": application["id"], "variable_name": "key", "value": "sample"}
    call(
        "POST",
        "/api/v1/users/{id}/app-mappings",
        {"mapping_id": call("POST", "/api/v1/app-mappings", value)["id"]},
        id=user,
    )
    call("POST", f"{ADMIN}/oidc/simulate", {"userId": user, "applicationId": application["id"]})
    call(
        "POST", f"{ADMIN}/oidc/preview", {"create": [rule], "delete": [call("GET", f"{ADMIN}/oidc/mappings")[0]["id"]]}
    )
    call("POST", f"{ADMIN}/oidc/mappings", rule)
    call("POST", f"{ADMIN}/tokens", {"name": "Sample", "roles": ["member"]})
    call("PUT", f"{EXTERNAL}/{{externalRole}}", {}, role="auditor", externalRole="sample")
    call("POST", f"{EXTERNAL}/resolve", {"externalRoles": ["sample", "other"]}, role="auditor")
    call("GET", EXTERNAL, role="auditor")
    call("GET", f"{ADMIN}/permissions/{{permission}}/holders", permission="rolecall:read")
    readable = [path for path, operations in document["paths"].items() if "get" in operations]
    for path in (path for path in readable if "{role}" not in path and "{permission}" not in path):
        collection, name = re.match(r"([^{]*?)(?:/\{(\w+)\}.*)?$", path).groups()
        collection = re.sub(r"^/api/v1/(users|groups)$", rf"{ADMIN}/\1", collection)
        for ids in [{name: item[name]} for item in admin.get(collection).json()] if name else [{}]:
            call("GET", path, **ids)

    assert {("get", path) for path in readable} <= checked
