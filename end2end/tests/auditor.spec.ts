import { expect, test } from "../fixtures/demo.ts";
import { crawl, SECTIONS } from "../pages/crawl.ts";
import { button, field, link, open, title } from "../pages/parts.ts";
import { signInToDemo } from "../pages/sign-in.ts";

test.beforeEach(({ page }) => signInToDemo(page, "Keycloak", "Cleo Sample"));

test("an auditor opens every page, and is offered no way to change anything", async ({ page }) => {
  const navigation = page.getByRole("navigation", { name: "Main" }).getByRole("link");
  const offered = await navigation.evaluateAll((all) => all.map((it) => it.getAttribute("href")));
  expect(offered).toEqual(["/admin", ...SECTIONS, "/account", "/demo/app"]);
  // The simulator's form is a post too, but changes nothing; nor does a button that copies.
  const writes = page.locator('main form[method="post"]:not([action="/admin/simulator"])');
  const controls = writes
    .locator('button:not([aria-label^="Copy the"]), select, textarea, input:not([type="hidden"])')
    .and(page.locator(":enabled"));
  const actions = page.getByRole("link", {
    name: /^(Add \w+|Delete|Disable|Enable|Revoke|Revert.*|Take back|Editor…)$/,
  });

  for await (const { address, status } of crawl(page, "/admin", ...SECTIONS)) {
    expect.soft(status, address).toBe(200);
    expect.soft(await controls.count(), `controls on ${address}`).toBe(0);
    expect.soft(await actions.allInnerTexts(), `actions on ${address}`).toEqual([]);
  }
});

test("an auditor who submits a form anyway is refused", async ({ page }) => {
  await open(page, "roles", "developer");
  await expect(field(page, "Name")).toBeDisabled();
  await expect(button(page, "Save role")).toBeHidden();

  await page.locator("main form").evaluate((form: HTMLFormElement) => form.submit());

  await expect(title(page)).toHaveText("Not allowed");
  await page.goto("/admin/roles");
  await expect(link(page, "developer")).toBeVisible();
});
