// Every page passes axe in the light and the dark theme, and fits a phone.
import { test as demo } from "../fixtures/demo.ts";
import { expect, test } from "../fixtures/install.ts";
import { expectAccessible } from "../pages/accessibility.ts";
import { crawl, SECTIONS } from "../pages/crawl.ts";
import { button, card, caughtUp, events, field, item, link, open, row, title } from "../pages/parts.ts";
import { affected, fillRule } from "../pages/rule-editor.ts";
import { signInToDemo } from "../pages/sign-in.ts";

demo.describe("with the demo's data", () => {
  demo.slow();

  for (const section of SECTIONS) {
    demo(`${section} and the pages below it`, async ({ ada }) => {
      for await (const { address, status } of crawl(ada, section)) {
        expect(status, address).toBe(200);
        await expectAccessible(ada);
      }
    });
  }

  demo("the way in, the account and the overview", async ({ page }) => {
    for (const address of ["/sign-out", "/signed-out", "/sign-in", "/auth/login/keycloak"]) {
      await page.goto(address);
      await expectAccessible(page);
    }
    for (const person of ["Fay Sample", "Dev Sample", "Ada Sample"]) {
      await signInToDemo(page, "Keycloak", person);
      await expectAccessible(page);
    }
    await page.goto("/admin");
    await expectAccessible(page);
  });

  demo("a rename, and its repair", async ({ ada }) => {
    await ada.goto("/admin");
    await link(item(ada, "6 people lost Sales and gained Revenue. Update 2 rules?"), "Look into it").click();
    await expectAccessible(ada);
    await link(ada, "Update 2 rules…").click();
    await expect(ada.getByText("Access changes for 6 users.")).toBeVisible();
    await expectAccessible(ada);
  });

  demo("the sample application, and its token in the simulator", async ({ ada }) => {
    await ada.goto("/demo/app");
    await expectAccessible(ada);
    await link(ada, "Sign in with Rolecall").click();
    await expect(button(ada, "Refresh")).toBeVisible();
    await expectAccessible(ada);

    await open(ada, "users", "Ben Sample");
    await link(ada, "Open in simulator").click();
    await caughtUp(ada);
    await field(ada, "Then to the application").selectOption({ label: "Sample application" });
    await expect(card(ada, "ID token for Sample application")).toBeVisible();
    await expectAccessible(ada);
  });

  demo("a preview with warnings, a simulation, an edit's event and its revert", async ({ ada }) => {
    await ada.goto("/admin/mappings/new");
    await fillRule(ada, { provider: "Every provider", path: "groups", value: "/eng", target: "admin" });
    await expect(affected(ada)).toHaveCount(3);
    await expectAccessible(ada);

    await open(ada, "users", "Ben Sample");
    await link(ada, "Take back").click();
    await expect(title(ada)).toContainText("Take back");
    await expectAccessible(ada);
    await link(ada, "Cancel").click();
    await link(ada, "Open in simulator").click();
    await caughtUp(ada);
    await expectAccessible(ada);

    for (const type of ["access.changed", "mapping.updated"]) {
      await ada.goto(`/admin/audit?type=${type}`);
      await events(ada)
        .first()
        .getByTitle(/^Event/)
        .click();
      await expect(title(ada)).toContainText("Event");
      await expectAccessible(ada);
    }
    await link(ada, "Revert this change").click();
    await expect(title(ada)).toContainText("Revert");
    await expectAccessible(ada);
  });
});

test("the empty pages of a new install", async ({ page, rolecall }) => {
  test.slow();
  await page.goto("/sign-in");
  await expect(page.getByText("No provider is set up")).toBeVisible();
  await expectAccessible(page);
  await page.goto(rolecall.link);
  await expectAccessible(page);

  for (const [address, words] of Object.entries({
    "/admin/mappings": "No rules yet",
    "/admin/mappings/unmapped": "Nothing to review",
    "/admin/simulator": "No provider yet",
    "/admin/users": "Nobody has signed in yet",
    "/admin/orgs": "No organisations",
    "/admin/audit?type=login": "No events",
    "/admin/review": "The export has every role in one file",
    "/admin/providers": "No providers yet",
    "/admin/applications": "No applications yet",
    "/account": "You are not signed in as a person",
  })) {
    await page.goto(address);
    await expect(page.getByText(words)).toBeVisible();
    await expectAccessible(page);
  }
});

test("a new application's secret and warnings, and a retired key", async ({ page, rolecall, api }) => {
  test.slow();
  await page.goto(rolecall.link);
  await page.goto("/admin/applications/new?recipe=kubernetes");
  await button(page, "Add application").click();
  await expect(page.getByText("--oidc-groups-claim=roles")).toBeVisible();
  await expectAccessible(page);
  await page.goto("/admin/applications/new?recipe=other");
  await field(page, "Name").fill("Sample wiki");
  await field(page, "Redirect addresses").fill("https://wiki.example.com/callback");
  await button(page, "Add application").click();
  await field(page, "Claim 1").fill("greeting");
  await field(page, "Value 1").fill("$name");
  await expect(page.getByText("is sent just as it is written")).toBeVisible();
  await expect(page.getByText("Copy the client secret now.")).toBeVisible();
  await expectAccessible(page);

  await api.send("POST", "admin/signing-keys");
  await api.send("POST", "admin/signing-keys");
  await page.goto("/admin/applications");
  await expectAccessible(page);
  await link(row(page, "Retired").first(), "Delete").click();
  await expect(title(page)).toHaveText("Delete this signing key?");
  await expectAccessible(page);
});

test("errors, and the answers to forms", async ({ ada, ben }) => {
  test.slow();
  expect((await ben.goto("/admin"))?.status()).toBe(403);
  await expectAccessible(ben);
  expect((await ada.goto("/admin/no-such-page"))?.status()).toBe(404);
  await expectAccessible(ada);

  for (const [address, submit] of Object.entries({
    "/admin/mappings/new": "Save rule",
    "/admin/providers/new?preset=entra": "Add provider",
    "/admin/tokens": "Create token",
  })) {
    await ada.goto(address);
    await button(ada, submit).click();
    await expect(ada.getByRole("alert")).toContainText("That did not work");
    await expectAccessible(ada);
  }

  await field(ada, "Name").fill("sample-report");
  await field(ada, "auditor").check();
  await button(ada, "Create token").click();
  await expect(ada.getByRole("status")).toContainText("Copy the token now.");
  await expectAccessible(ada);
  await link(row(ada, "sample-report"), "Revoke").click();
  await expect(title(ada)).toContainText("Revoke");
  await expectAccessible(ada);

  await open(ada, "providers", "Corp SSO");
  await button(ada, "Test connection").click();
  await expect(ada.getByRole("status")).toContainText("Discovery");
  await expectAccessible(ada);

  await ada.goto("/admin/mappings");
  await link(row(ada, "give the role admin"), "Disable").click();
  await button(ada, "Disable rule").click();
  await expect(ada.getByRole("alert")).toContainText("Not done");
  await expectAccessible(ada);
});
