// Rolecall as the OpenID provider of Apache's mod_auth_openidc.
import type { Page } from "@playwright/test";
import { expect, test } from "../fixtures/apache.ts";
import { card, events, open, row, title } from "../pages/parts.ts";
import { answerProvider } from "../pages/sign-in.ts";

async function visit(page: Page, address: string) {
  const response = await page.goto(address);
  return { status: response?.status(), signedInAgain: Boolean(response?.request().redirectedFrom()) };
}

test("a group is removed at the provider, and Apache's next refresh shuts the page", async ({
  page,
  corp,
  guardedPage,
}) => {
  await page.goto(guardedPage);
  await answerProvider(page, corp, "ben");
  await expect(title(page)).toHaveText("Sample wiki");
  expect(await visit(page, guardedPage)).toEqual({ status: 200, signedInAgain: false });
  const refreshes = corp.refreshes;

  corp.setAccount("ben", { groups: ["ops"] });
  expect(await visit(page, guardedPage)).toEqual({ status: 403, signedInAgain: false });
  expect(corp.refreshes).toBe(refreshes + 1);

  corp.setAccount("ben", { groups: ["eng"] });
  expect(await visit(page, guardedPage)).toEqual({ status: 200, signedInAgain: false });
});

test.describe("when Apache never refreshes", () => {
  test.use({ hearsBy: "back channel" });

  test("a lost role, and an ended session, each end its own session", async ({ ada, ben, api, guardedPage }) => {
    const told = async () => (await (await api.send("GET", "admin/audit?type=logout.delivered")).json()).length;
    expect(await visit(ben, guardedPage)).toEqual({ status: 200, signedInAgain: true });
    expect(await visit(ben, guardedPage)).toEqual({ status: 200, signedInAgain: false });

    await api.send("PUT", "admin/groups/engineering", { name: "engineering", roles: [] });
    await expect.poll(told).toBe(1);
    expect(await visit(ben, guardedPage)).toEqual({ status: 403, signedInAgain: true });
    expect(await visit(ben, guardedPage)).toEqual({ status: 403, signedInAgain: false });

    await open(ada, "users", "Ben Sample");
    const wiki = row(card(ada, "Applications"), "Sample wiki");
    await expect(wiki).toContainText("Told");
    await expect(wiki).toContainText("They no longer hold the role developer.");
    await expect(events(ada).filter({ hasText: "Sample wiki was told to sign out Ben Sample" })).toHaveCount(1);

    await api.send("DELETE", `admin/users/${ada.url().split("/").at(-1)}/sessions`);
    await expect.poll(told).toBe(2);
    expect(await visit(ben, guardedPage)).toMatchObject({ signedInAgain: true });
  });
});
