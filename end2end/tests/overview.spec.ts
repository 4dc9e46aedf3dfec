import { expect, test } from "../fixtures/install.ts";
import { button, card, fact, goTo, item, link, row, title } from "../pages/parts.ts";
import { fillRule, impact, saveRule } from "../pages/rule-editor.ts";

test("a new value and a new admin raise alerts, which can be followed and dismissed", async ({ ada, arrive }) => {
  await arrive("cleo", { groups: ["choir"] });
  await goTo(ada, "Overview");
  const alerts = card(ada, "Open alerts");
  await expect(ada.getByRole("img", { name: /Sign-ins: 2, Refusals: 0/ })).toBeVisible();
  await expect(item(alerts, "Unmapped value").filter({ hasText: "Corp SSO" })).toContainText("choir in groups");
  await expect(item(alerts, "Privileged role gained")).toContainText("Ada Sample");

  await button(item(alerts, "Privileged role gained"), "Dismiss").click();
  await expect(alerts.getByRole("listitem")).toHaveText([/Unmapped value/]);

  await link(alerts, "Unmapped value").click();
  await button(row(ada, "choir"), "Dismiss").click();
  await expect(ada.getByText("Nothing to review")).toBeVisible();
  await goTo(ada, "Overview");
  await expect(alerts).toContainText("Nothing needs attention");
});

test("a rule that elevates many people warns before, and alerts after", async ({ ada, arrive }) => {
  for (const login of ["cleo", "dev", "eli", "fay", "gus"]) await arrive(login, { groups: ["staff"] });
  await ada.goto("/admin/mappings/new");
  await fillRule(ada, { provider: "Corp SSO", path: "groups", value: "staff", target: "admin" });
  await expect(impact(ada)).toContainText("5 people would gain privileged access.");
  await saveRule(ada);

  // The sweep records the change for people who are not here.
  await expect(async () => {
    await ada.goto("/admin");
    expect(await card(ada, "Open alerts").innerText()).toContain("One change gave 5 people privileged access.");
  }).toPass({ timeout: 30_000 });
  await link(ada, "Many users elevated").click();
  await expect(fact(ada, "Type")).toHaveText("mapping.created");
});

test("a provider that is down shows as failing, and the others go on", async ({ ada, api, startProvider, ben }) => {
  const partner = await startProvider("partner", "Partner SSO");
  await api.create("oidc/providers", partner.settings);
  await partner.stop();

  await ben.goto("/sign-in");
  await link(ben, "Continue with Partner SSO").click();
  await expect(ben.getByText("Your identity provider is not answering.")).toBeVisible();
  await ben.goto("/auth/login/corp?return_to=/account");
  await expect(title(ben)).toHaveText("Your access");

  await goTo(ada, "Overview");
  await expect(item(card(ada, "Open alerts"), "Provider failing")).toContainText("Partner SSO is failing.");
  await expect(row(card(ada, "Provider health"), "Partner SSO")).toContainText("Failing");
  await expect(row(card(ada, "Provider health"), "Corp SSO")).toContainText("Working");
});
