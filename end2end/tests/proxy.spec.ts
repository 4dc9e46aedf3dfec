// The configurations in docs/proxy, in real nginx, Caddy, Traefik and Envoy.
import type { Page } from "@playwright/test";
import type { IdentityProvider } from "../fixtures/identity-provider.ts";
import { expect, type Guarded, PROXY_PROGRAMS, test } from "../fixtures/proxy.ts";
import { SAMPLE_PAGE } from "../fixtures/sample-site.ts";
import { button, link, title } from "../pages/parts.ts";
import { answerProvider } from "../pages/sign-in.ts";

const IDENTITY = ["User", "Email", "Preferred-Username", "Groups", "Roles"].map((name) => `X-Auth-Request-${name}`);
const FORGED = Object.fromEntries(
  IDENTITY.flatMap((name) => [name, name.replaceAll("-", "_"), name.replace("Request-", "Request_")]).map((name) => [
    name,
    "forged",
  ]),
);

async function enter(page: Page, address: string, corp: IdentityProvider, login: string): Promise<void> {
  await page.goto(address);
  await link(page, "Continue with Corp SSO").click();
  await answerProvider(page, corp, login);
}

/** The `Cookie` header that the browser sends to the application. */
async function cookieFor(page: Page, app: Guarded): Promise<string> {
  return (await page.context().cookies(app.url)).map(({ name, value }) => `${name}=${value}`).join("; ");
}

/** The identity headers of the last request that got through. Some proxies leave out an empty one. */
function identity(app: Guarded): Record<string, unknown> {
  const headers = Object.entries(app.requests.at(-1)?.headers ?? {});
  return Object.fromEntries(headers.filter(([name, value]) => /^x.auth/.test(name) && value !== ""));
}

const NAVIGATING = { "sec-fetch-mode": "navigate" };
const PREFLIGHT = { origin: "https://other.example.test", "access-control-request-method": "PUT" };

for (const proxyProgram of PROXY_PROGRAMS) {
  test.describe(`behind ${proxyProgram}`, () => {
    test.use({ proxyProgram });

    test("a person signs in, returns to the very link, and is known there", async ({ app, page, corp, api }) => {
      const path = "/pages/caf%C3%A9/a,b;c=d@e?q=a%26b+c&tag=1&tag=2&user=CORP\\ben&in=[{a|b}]^";
      await enter(page, app.url + path, corp, "ben");

      await expect(title(page)).toHaveText("Sample wiki");
      expect(page.url()).toBe(app.url + path);
      expect(app.requests.map(({ url }) => url)).toEqual([path]);
      const users = await (await api.send("GET", "admin/users")).json();
      const ben = {
        "x-auth-request-user": users[0].id,
        "x-auth-request-email": "ben@example.com",
        "x-auth-request-preferred-username": "ben@example.com",
        "x-auth-request-groups": "authenticated,engineering",
        "x-auth-request-roles": "developer,member",
      };
      expect(identity(app)).toEqual(ben);
      const cookie = await cookieFor(page, app);

      await test.step("headers of the client's own do not get through", async () => {
        expect((await app.ask("/", { ...FORGED, cookie })).statusCode).toBe(200);
        expect(identity(app)).toEqual(ben);
      });

      await test.step("a POST arrives with its body", async () => {
        const status = await page.evaluate(async () => (await fetch("/save", { method: "POST", body: "a=1" })).status);
        expect({ status, ...app.requests.at(-1) }).toMatchObject({ status: 200, method: "POST", body: "a=1" });
        expect(identity(app)).toEqual(ben);
      });

      await test.step("a WebSocket opens", async () => {
        const listen = (address: string) =>
          new Promise((resolve, reject) => {
            const socket = new WebSocket(address);
            socket.onerror = () => reject(new Error("The socket did not open."));
            socket.onmessage = ({ data }) => {
              socket.close();
              resolve(data);
            };
          });
        expect(await page.evaluate(listen, `${app.url.replace("https", "wss")}/socket`)).toBe("hello");
        expect([app.requests.at(-1)?.url, identity(app)]).toEqual(["/socket", ben]);

        await app.ask("/tunnel", {
          cookie,
          connection: "Upgrade, HTTP2-Settings",
          upgrade: "h2c",
          "http2-settings": "",
        });
        expect(app.requests.at(-1)?.headers.upgrade, "and no other upgrade does").not.toBe("h2c");
      });

      await test.step("the application gets its own credentials", async () => {
        const city = Buffer.from("city=Zürich").toString("latin1");
        for (const authorization of ["Bearer the-wikis-own", "Basic c2FtcGxlOg=="]) {
          const headers = { authorization, cookie: `${cookie}; theme=dark; ${cookie}; ${city}` };
          expect((await app.ask("/", headers)).statusCode).toBe(200);
          expect(app.requests.at(-1)?.headers).toMatchObject({ authorization, cookie: `theme=dark; ${city}` });
        }
      });

      await test.step("and none of Rolecall's", async () => {
        const cookies = (await page.context().cookies()).filter(({ domain }) => domain.endsWith("example.test"));
        expect(cookies.filter(({ secure, httpOnly }) => !secure || !httpOnly)).toEqual([]);
        expect(cookie).toMatch(/^rolecall_proxy=[^;]+$/);
        expect(JSON.stringify(app.requests)).not.toContain("rolecall_");

        await page.context().clearCookies({ domain: "rolecall.example.test" });
        await page.goto("/account");
        await expect(title(page)).toHaveText("Sign in");
      });
    });

    test("the role is checked at every request, whatever the link", async ({ app, page, corp, api, watchdog }) => {
      corp.setAccount("cleo", { groups: ["writers"] });
      const rule = await api.rule("writers", "role", "developer");
      await enter(page, app.url, corp, "cleo");
      await expect(title(page)).toHaveText("Sample wiki");
      const cookie = await cookieFor(page, app);
      const links = ["/", "/?role=member", "/?role=admin", "/?role=", "/?org=sample", "/any", "/&role=admin"];
      for (const link of links) expect((await app.ask(link, { cookie })).statusCode, link).toBe(200);

      await api.send("DELETE", `admin/oidc/mappings/${rule}`);

      const served = app.requests.length;
      for (const link of links) expect((await app.ask(link, { cookie })).statusCode, link).toBe(403);
      for (const link of ["/../any", "/%2e%2e/any/", "/..%2Fany", "//any", "/../../check", "/../../../healthz"]) {
        expect([400, 403], link).toContain((await app.ask(link, { cookie })).statusCode);
      }
      expect((await app.ask("/", { cookie, "X-Auth-Request-Roles": "developer" })).statusCode).toBe(403);
      expect((await app.ask("/save", { cookie }, "POST", "a=1")).statusCode).toBe(403);

      await test.step("a browser is told what is missing, and as whom", async () => {
        expect((await page.goto(`${app.url}/handbook`))?.status()).toBe(403);
        await expect(title(page)).toHaveText("You do not have access");
        await expect(page.locator("main")).toContainText("This needs the role developer");
        await expect(page.locator("main")).toContainText("Cleo Sample (cleo@example.com)");
        await expect(page.locator("main"), "with Rolecall's styles").toHaveCSS("display", "flex");
      });

      await test.step("after signing out, a copy of the cookie is worth nothing", async () => {
        await link(page, "See your access, or sign out").click();
        await button(page, "Sign out").click();
        await expect(title(page)).toHaveText("Sign out of Corp SSO?");
        expect(await cookieFor(page, app)).toBe("");
        expect((await app.ask("/", { cookie, ...NAVIGATING })).statusCode).toBe(302);
      });

      await test.step("a page that is still open gets 401 from fetch()", async () => {
        await page.route(`${app.url}/open`, (route) => route.fulfill({ contentType: "text/html", body: SAMPLE_PAGE }));
        await page.goto(`${app.url}/open`);
        watchdog.expectRefusal(`${app.url}/data`);
        for (const method of ["GET", "POST"]) {
          expect(await page.evaluate(async (method) => (await fetch("/data", { method })).status, method)).toBe(401);
        }
      });
      expect(app.requests).toHaveLength(served);
    });

    test("an API token gets in by its roles, and is not passed on", async ({ app, api, rolecall }) => {
      await api.create("roles", { name: "developer" });
      const bearer = async (role: string) => ({
        authorization: `Bearer ${await rolecall.run("token", "create", "--name", `sample-${role}`, "--role", role)}`,
      });

      const forged = { ...FORGED, "X-Original-URL": `${app.url}/forged`, "X-Forwarded-Uri": "/forged" };
      const stranger = await app.ask("/report?page=2", { ...forged, ...NAVIGATING });
      expect(stranger.statusCode).toBe(302);
      const signIn = new URL(stranger.headers.location ?? "");
      expect(signIn.origin + signIn.pathname).toBe(`${rolecall.publicUrl}/sign-in`);
      expect(signIn.searchParams.get("return_to")).toBe(`${app.url}/report?page=2`);
      expect((await app.ask("/report", FORGED)).statusCode).toBe(401);
      expect((await app.ask("/report", { authorization: "Bearer the-wikis-own" })).statusCode).toBe(401);
      expect((await app.ask("/report", PREFLIGHT, "OPTIONS")).statusCode).toBe(401);
      expect((await app.ask("/report", await bearer("auditor"))).statusCode).toBe(403);
      expect(app.requests).toHaveLength(0);

      const headers = { ...FORGED, ...(await bearer("developer")), "X-Rolecall-Drop-Authorization": "false" };
      expect((await app.ask("/report", headers)).statusCode).toBe(200);
      expect(app.requests[0]?.headers).not.toHaveProperty("authorization");
      // A token has no email and no groups, so here there is no real value to take a forged one's place.
      expect(identity(app)).toEqual({
        "x-auth-request-user": expect.not.stringContaining("forged"),
        "x-auth-request-roles": "developer",
      });
    });

    test("500 groups reach the application, in headers and in a token", async ({ app, page, corp, api, rolecall }) => {
      const teams = Array.from({ length: 500 }, (_, nth) => `team-${nth}-of-the-sample-company-in-emea`);
      corp.setAccount("ben", { groups: ["eng", ...teams] });
      const template = { match: "regex", targetType: "group", targetTemplate: "$1", autoCreate: true };
      await api.create("oidc/mappings", { claimPath: "groups", claimValue: "(team-.+)", ...template });

      await enter(page, app.url, corp, "ben");
      await expect(title(page)).toHaveText("Sample wiki");
      expect(String(identity(app)["x-auth-request-groups"]).split(",")).toEqual(expect.arrayContaining(teams));

      const callback = `${app.url}/callback`;
      const { client_id, client_secret } = await api.application({ redirect_uris: [callback], require_pkce: false });
      const asked = { client_id, redirect_uri: callback, response_type: "code", scope: "openid groups" };
      await page.goto(`/oauth/authorize?${new URLSearchParams(asked)}`);
      const code = new URL(page.url()).searchParams.get("code") ?? "";
      const body = new URLSearchParams({ ...asked, client_secret, grant_type: "authorization_code", code });
      const { access_token } = await (await fetch(`${rolecall.url}/oauth/token`, { method: "POST", body })).json();
      expect(access_token.length).toBeGreaterThan(24_000);
      expect((await app.askRolecall("/oauth/userinfo", { authorization: `Bearer ${access_token}` })).statusCode).toBe(
        200,
      );
    });

    test.describe("with the lines for preflights", () => {
      test.use({ preflights: true });

      test("a preflight passes as nobody's, and nothing else does", async ({ app }) => {
        const claimed = Object.fromEntries(IDENTITY.map((name) => [name, "forged"]));
        expect((await app.ask("/data", { ...PREFLIGHT, ...claimed }, "OPTIONS")).statusCode).toBe(200);
        expect(identity(app)).toEqual({});

        expect((await app.ask("/data", PREFLIGHT)).statusCode).toBe(401);
        const upgrade = { ...PREFLIGHT, connection: "Upgrade", upgrade: "websocket" };
        expect((await app.ask("/data", upgrade, "OPTIONS")).statusCode).toBe(401);
        expect((await app.ask("/data", {}, "OPTIONS")).statusCode).toBe(401);
        expect(app.requests).toHaveLength(1);
      });
    });
  });
}

test("the sign-in page takes the link as ingress-nginx passes it", async ({ app, page, corp }) => {
  await enter(page, `/sign-in?rd=${app.url}${encodeURIComponent("/pages/menu?day=1&tag=a%26b")}`, corp, "ben");

  await expect(page).toHaveURL(`${app.url}/pages/menu?day=1&tag=a%26b`);
});
