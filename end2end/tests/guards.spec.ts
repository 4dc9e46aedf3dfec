import type { Page } from "@playwright/test";
import { alsoWithoutJs, expect, test } from "../fixtures/install.ts";
import { button, card, events, field, link, open, row, title } from "../pages/parts.ts";
import { affected, fillRule, refresh, saveRule } from "../pages/rule-editor.ts";
import { signIn } from "../pages/sign-in.ts";

test("cookies are out of reach of scripts", async ({ ada, context }) => {
  const cookies = await context.cookies();
  const own = cookies.filter((cookie) => cookie.domain === "127.0.0.1");

  expect(own.length).toBeGreaterThan(0);
  for (const cookie of own) expect(cookie, cookie.name).toMatchObject({ httpOnly: true, sameSite: "Lax" });
  expect(await ada.evaluate(() => document.cookie)).toBe("");
});

test("a form on another site cannot make a change as the admin", async ({ ada, corp, rolecall }) => {
  corp.elsewhere = `<form method="post" action="${rolecall.url}/admin/roles/new">
    <input type="hidden" name="name" value="planted"><button>Send</button></form>`;
  await ada.goto(`${corp.issuer}/elsewhere`);
  await button(ada, "Send").click();

  await expect(title(ada)).toHaveText("Not allowed");
  await expect(ada.getByText("This request came from another site")).toBeVisible();
  await ada.goto("/admin/roles");
  await expect(row(ada, "developer")).toBeVisible();
  await expect(row(ada, "planted")).toBeHidden();
});

test("a member is kept out of the console", async ({ ben }) => {
  await expect(ben.getByRole("navigation", { name: "Main" }).getByRole("link")).toHaveText(["Your access"]);
  for (const address of ["/admin", "/admin/mappings", "/admin/simulator", "/admin/audit", "/admin/users"]) {
    expect((await ben.goto(address))?.status(), address).toBe(403);
    await expect(title(ben)).toHaveText("Not allowed");
  }
});

test("markup in claims stays text on every page", alsoWithoutJs, async ({ ada, corp, anotherBrowser }) => {
  const markup = `'"></title></textarea><script data-planted>alert(1)</script><b data-planted>x</b>`;
  // In JSON, the double quote is escaped.
  const visible = markup.slice(2);
  const expectOnlyText = async (page: Page, scope = page.getByRole("main")) => {
    await expect(scope).toContainText(visible);
    await expect(page.locator("[data-planted]")).toHaveCount(0);
  };
  corp.setAccount("max", { name: markup, groups: ["eng", markup], app: { [markup]: "yes" } });
  const max = await anotherBrowser();
  await signIn(max, corp, "max");
  await expectOnlyText(max);
  await expect(max.getByRole("banner")).toContainText(markup);

  await test.step("the lists", async () => {
    for (const address of ["/admin", "/admin/users", "/admin/audit", "/admin/mappings/unmapped"]) {
      await ada.goto(address);
      await expectOnlyText(ada);
    }
  });

  await test.step("the editor, its preview and the rule", async () => {
    await link(row(ada, markup), "Editor…").click();
    await expect(field(ada, "Claim value")).toHaveValue(markup);
    await fillRule(ada, { target: "deployer" });
    await refresh(ada, "Preview");
    await expectOnlyText(ada, affected(ada));
    await saveRule(ada);
    await ada.goto("/admin/mappings");
    await expectOnlyText(ada);
    await link(row(ada, markup), "Delete").click();
    await expect(title(ada)).toHaveText("Delete this rule?");
    await expectOnlyText(ada);
  });

  await test.step("the search, the value's page, the map and the check", async () => {
    await ada.goto("/admin/search?q=planted");
    await expectOnlyText(ada, card(ada, "Users"));
    await card(ada, "Claim values").getByRole("link").first().click();
    await expectOnlyText(ada, card(ada, "People who carry it"));
    await ada.goto("/admin/map");
    await expectOnlyText(ada, ada.getByRole("group", { name: "Access map" }));
    await ada.goto("/admin/check?person=planted&q=deployer");
    await expectOnlyText(ada, ada.getByRole("status"));
  });

  await test.step("the traces, holders and events", async () => {
    await max.reload();
    await expectOnlyText(max, card(max, "Why you hold it"));
    await open(ada, "roles", "deployer");
    await expectOnlyText(ada, card(ada, "Holders"));
    await link(ada, "Review a past period").click();
    await expect(title(ada)).toHaveText("Access review");
    await expectOnlyText(ada);
    await open(ada, "groups", "engineering");
    await expectOnlyText(ada, card(ada, "Members"));
    await ada.goto("/admin/audit?type=access");
    await events(ada)
      .first()
      .getByTitle(/^Event/)
      .click();
    await expectOnlyText(ada, card(ada, "What changed, and why"));
    await open(ada, "users", markup);
    await expect(ada).toHaveTitle(`${markup} · Rolecall`);
    await expectOnlyText(ada, card(ada, "Why"));
  });

  await test.step("the simulator, also when it writes the claims back into its form", async () => {
    await link(ada, "Open in simulator").click();
    await expectOnlyText(ada, card(ada, "Claim values"));
    await ada.goto("/admin/simulator");
    const claims = JSON.stringify({ groups: [markup] });
    await field(ada, "Claims or token").fill(claims);
    await Promise.all([ada.waitForEvent("load"), button(ada, "Simulate").click()]);
    await expect(field(ada, "Claims or token")).toHaveValue(claims);
    await expectOnlyText(ada, card(ada, "Claim values"));
  });
});

test("bad input names the field, and the form keeps what was typed", alsoWithoutJs, async ({ ada }) => {
  const expectFault = async (label: string, kept: Record<string, string>) => {
    await expect(ada.getByRole("alert")).toHaveText(`That did not work: check ${label}.`);
    await expect(field(ada, label)).toHaveAttribute("aria-invalid", "true");
    await expect(field(ada, label)).toHaveAccessibleDescription(new RegExp(`^${label} \\w+`));
    for (const [name, value] of Object.entries(kept)) await expect(field(ada, name)).toHaveValue(value);
  };
  const type = async (values: Record<string, string>) => {
    for (const [name, value] of Object.entries(values)) await field(ada, name).fill(value);
  };

  const rule = { "Claim path": "groups", "Claim value": "team-(", Note: "A sample note" };
  await ada.goto("/admin/mappings/new");
  await fillRule(ada, { provider: "Corp SSO", target: "deployer" });
  await field(ada, "Match").selectOption("regex");
  await type(rule);
  await button(ada, "Save rule").click();
  await expectFault("Claim value", { ...rule, Provider: "corp", Match: "regex" });

  const provider = { Name: "Sample SSO", Issuer: "not an address", "Client ID": "sample-client" };
  await ada.goto("/admin/providers/new?preset=generic");
  await type({ ...provider, "Client secret": "sample-secret" });
  await button(ada, "Add provider").click();
  await expectFault("Issuer", { ...provider, "Client secret": "" });

  const role = { Name: "", Description: "A sample role", Permissions: "billing:read\nbilling:write" };
  await ada.goto("/admin/roles/new");
  await type(role);
  await button(ada, "Add role").click();
  await expectFault("Name", role);
});
