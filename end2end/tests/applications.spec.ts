// biome-ignore-all lint/suspicious/noTemplateCurlyInString: claim mappings are written that way.
import { test as demo } from "../fixtures/demo.ts";
import { alsoWithoutJs, discover, expect, RelyingParty, test } from "../fixtures/relying-party.ts";
import { Rolecall } from "../fixtures/rolecall.ts";
import { button, card, caughtUp, field, goTo, link, row, shownJson, title } from "../pages/parts.ts";
import { fillRule, refresh, saveRule } from "../pages/rule-editor.ts";
import { expectSignedOut } from "../pages/sign-in.ts";

test(
  "an application is added, and gets what the simulator showed",
  alsoWithoutJs,
  async ({ ada, rolecall, siteUrl, ben }) => {
    await goTo(ada, "Applications");
    await link(ada, "Add application").click();
    await ada.getByRole("link", { name: "Other" }).click();
    await field(ada, "Name").fill("Sample wiki");
    await field(ada, "Redirect addresses").fill(`${siteUrl}/callback`);
    await field(ada, "Required role").selectOption("developer");
    await button(ada, "Add application").click();
    await expect(ada.getByRole("status")).toContainText("Copy the client secret now.");
    const [id, secret] = [await ada.locator("#client-id").innerText(), await ada.locator("#client-secret").innerText()];

    await field(ada, "Claim 1").fill("space");
    await field(ada, "Value 1").fill("${space}");
    await button(ada, "Add another claim").click();
    await field(ada, "Claim 2").fill("can");
    await field(ada, "Value 2").fill("${permissions}");
    await field(ada, "Only with scope 2").fill("roles");
    await button(ada, "Save application").click();
    await expect(ada.getByRole("status")).toHaveText("Saved.");
    await expect(card(ada, "Claim mappings")).toContainText("space is never sent yet");
    expect(await ada.content()).not.toContain(secret);

    await link(ada, "App mappings").click();
    await field(ada, "Key").fill("space");
    await field(ada, "Value").fill("handbook");
    await button(ada, "Add value").click();
    await expect(row(ada, "handbook")).toContainText("Nobody");
    await field(ada, "To a group").selectOption({ label: "engineering" });
    await button(ada, "Assign").click();
    await expect(row(ada, "handbook")).toContainText("engineering");
    await link(ada, "Settings and claims").click();
    await expect(field(ada, "Value 1")).toHaveValue("${space}");
    await expect(ada.getByText("is never sent yet")).toBeHidden();

    await link(ada, "Try in simulator").click();
    const claims = { sub: "zoe", email: "zoe@example.com", email_verified: true, groups: ["eng"] };
    await field(ada, "Claims or token").fill(JSON.stringify(claims));
    await refresh(ada, "Simulate");
    const simulated = () => shownJson(card(ada, "ID token for Sample wiki"));
    const expected = { aud: id, space: "handbook", can: ["repo:write"], roles: ["developer", "member"] };
    expect(await simulated()).toMatchObject(expected);
    await field(ada, "Scopes").fill("openid email");
    await refresh(ada, "Simulate");
    await expect.poll(simulated).not.toHaveProperty("can");
    expect(await simulated()).toMatchObject({ space: "handbook", email: "zoe@example.com" });

    const wiki = new RelyingParty(await discover(rolecall.url, id, secret), siteUrl);
    expect((await wiki.signIn(ben)).claims()).toMatchObject(expected);
    await expect(wiki.signIn(ada)).rejects.toMatchObject({ error: "access_denied" });
    await ada.goto("/account");
    await expect(ada.getByText("did not let you in")).toContainText(
      /Sample wiki.*needs the role developer.*ask your administrator\./,
    );
    await ben.goto("/account");
    await expect(ben.getByText("did not let you in")).toBeHidden();
  },
);

test("a recipe shows what to paste, and people get a link", alsoWithoutJs, async ({ ada, ben, rolecall }) => {
  await ada.goto("/admin/applications/new");
  await ada.getByRole("link", { name: "Grafana" }).click();
  await field(ada, "Required role").selectOption("developer");
  await field(ada, "Address").fill("grafana.example.com");
  await button(ada, "Add application").click();
  await expect(field(ada, "Address")).toHaveAccessibleDescription(/must start with/);
  await field(ada, "Address").fill("https://grafana.example.com/");
  await button(ada, "Add application").click();

  const [id, secret] = [await ada.locator("#client-id").innerText(), await ada.locator("#client-secret").innerText()];
  for (const line of [`client_id = ${id}`, `client_secret = ${secret}`, `token_url = ${rolecall.url}/oauth/token`]) {
    await expect(ada.locator("#snippet-0")).toContainText(line);
  }
  await expect(ada.getByText("It has not been run.")).toBeVisible();
  await expect(field(ada, "Redirect addresses")).toHaveValue("https://grafana.example.com/login/generic_oauth");
  await field(ada, "Visible roles").fill("grafana-*\ndeveloper");
  await button(ada, "Save application").click();
  await expect(field(ada, "Visible roles")).toHaveValue("grafana-*\ndeveloper");
  await expect(ada.locator("#snippet-0")).toContainText("client_secret = CLIENT_SECRET");
  expect(await ada.content()).not.toContain(secret);

  await Promise.all([ben.reload(), ada.goto("/account")]);
  await expect(card(ben, "Your applications").getByRole("link")).toHaveAttribute(
    "href",
    "https://grafana.example.com/",
  );
  await expect(card(ada, "Your applications")).toBeHidden();
});

test("the editor warns while a claim mapping is typed", async ({ ada, registration }) => {
  await ada.goto(`/admin/applications/${registration.id}`);
  await caughtUp(ada);
  const warnings = ada.locator("#claim-warnings");

  await field(ada, "Claim 1").fill("greeting");
  await field(ada, "Value 1").fill("Hello ${name}");
  await expect(warnings).toContainText("greeting is sent just as it is written");
  await field(ada, "Value 1").fill("${nmae}");
  await expect(warnings).toContainText("nmae is not built in");
  await field(ada, "Value 1").fill("${name}");
  await expect(warnings).toBeEmpty();

  await field(ada, "Claim 1").fill("sub");
  await button(ada, "Save application").click();
  await expect(ada.getByRole("alert")).toContainText("That did not work");
  await expect(field(ada, "Claim 1")).toHaveAttribute("aria-invalid", "true");
});

test("a new secret is copied, and a key is rotated", async ({ ada, context, wiki, registration, rolecall }) => {
  await context.grantPermissions(["clipboard-read", "clipboard-write"]);
  const tokens = await wiki.signIn(ada);

  await ada.goto(`/admin/applications/${registration.id}`);
  await link(ada, "Replace the secret").click();
  await button(ada, "Replace the secret").click();
  await button(ada, "Copy the client secret").click();
  const clipboard = () => ada.evaluate(() => navigator.clipboard.readText());
  await expect.poll(clipboard).toBe(await ada.locator("#client-secret").innerText());
  const secret = await clipboard();

  await goTo(ada, "Applications");
  const keys = card(ada, "Signing keys");
  const oldKey = await row(keys, "Signing").locator("code").innerText();
  await link(keys, "Rotate now").click();
  await button(ada, "Rotate").click();
  await expect(row(keys, oldKey)).toContainText("Retired");
  await expect(link(row(keys, "Signing"), "Delete")).toBeHidden();
  const newKey = await row(keys, "Signing").locator("code").innerText();

  await expect(wiki.refresh(tokens)).rejects.toMatchObject({ status: 401 });
  const updated = new RelyingParty(await discover(rolecall.url, registration.client_id, secret), wiki.url);
  const [header = ""] = (await updated.refresh(tokens)).access_token.split(".");
  expect(JSON.parse(Buffer.from(header, "base64url").toString()).kid).toBe(newKey);
});

// This story changes a rule, so it cannot share the worker's demo.
const ownDemo = demo.extend({
  // biome-ignore lint/correctness/noEmptyPattern: Playwright reads a fixture's dependencies from this pattern.
  baseURL: [({}, use) => Rolecall.during("demo", ({ url }) => use(url)), { scope: "test", timeout: 120_000 }],
});

ownDemo("the demo's sample application follows a new rule at its next refresh", async ({ ada, anotherBrowser }) => {
  const ben = await anotherBrowser();
  await ben.goto("/demo/app");
  await link(ben, "Sign in with Rolecall").click();
  await link(ben, "Continue with Keycloak (demo)").click();
  await ben.getByRole("link", { name: "Ben Sample" }).click();
  await expect(title(ben)).toHaveText("Sample application");
  expect(await shownJson(ben)).toMatchObject({
    name: "Ben Sample",
    roles: ["auditor", "deployer", "developer", "member"],
    environments: ["production", "staging"],
  });

  await ada.goto("/admin/mappings/new");
  await fillRule(ada, { provider: "Keycloak (demo)", path: "groups", value: "/eng/ops", target: "billing-viewer" });
  await saveRule(ada);
  await button(ben, "Refresh").click();
  await expect(ben.locator("pre")).toContainText("billing-viewer");
  expect((await shownJson(ben)).roles).toEqual(["auditor", "billing-viewer", "deployer", "developer", "member"]);

  await button(ben, "Sign out").click();
  await expect(link(ben, "Sign in with Rolecall")).toBeVisible();
  await expect(ben).toHaveURL("/demo/app");
  await expectSignedOut(ben);
});
