// The parts that every page is made of, found the way a person would: by role and by name.
import { readFile } from "node:fs/promises";
import { expect, type Locator, type Page, test } from "@playwright/test";

type Scope = Page | Locator;

export const title = (page: Page) => page.getByRole("heading", { level: 1 });
export const button = (scope: Scope, name: string) => scope.getByRole("button", { name, exact: true });
export const link = (scope: Scope, name: string) => scope.getByRole("link", { name, exact: true });
export const field = (scope: Scope, label: string) => scope.getByLabel(label, { exact: true });
export const row = (scope: Scope, hasText: string | RegExp) => scope.getByRole("row").filter({ hasText });
export const item = (scope: Scope, hasText: string | RegExp) => scope.getByRole("listitem").filter({ hasText });

export function card(page: Page, name: string): Locator {
  return page.locator("section").filter({ has: page.getByRole("heading", { name, exact: true, level: 2 }) });
}

/** The definition of a term. */
export function fact(scope: Scope, term: string): Locator {
  return scope.locator(`dt:text-is("${term}") + dd`);
}

/** Chooses an option by its label: of a short list directly, and of a long one through the picker in its place. */
export async function choose(page: Page, label: string, option: string): Promise<void> {
  const control = field(page, label);
  const isLong = await control.evaluate((element) => element.parentElement?.classList.contains("picker"));
  if (!isLong || test.info().project.use.javaScriptEnabled === false) {
    await control.selectOption({ label: option });
    return;
  }
  await expect(control).toHaveAttribute("aria-autocomplete", "list");
  await control.fill(option);
  const offers = page.getByRole("listbox").getByRole("option");
  await offers
    .filter({ has: page.getByText(option, { exact: true }) })
    .first()
    .click();
}

/** The JSON in the first block of code. */
export async function shownJson(scope: Scope): Promise<Record<string, unknown>> {
  return JSON.parse(await scope.locator("pre").first().innerText());
}

/** The events of a timeline, newest first. */
export const events = (page: Page) =>
  page.getByRole("listitem").filter({ has: page.locator(':scope > [title^="Event "]') });

/** Follows a link of the main navigation. */
export async function goTo(page: Page, name: string): Promise<void> {
  await link(page.getByRole("navigation", { name: "Main" }), name).click();
  await expect(title(page)).toHaveText(name);
}

/** Opens a user, group, role or provider from its list. */
export async function open(page: Page, list: "users" | "groups" | "roles" | "providers", name: string): Promise<void> {
  await page.goto(`/admin/${list}`);
  await link(page.getByRole("table"), name).click();
  await expect(title(page)).toHaveText(name);
}

/** Waits until a live form has hydrated, and shows the answer to what was typed last. */
export async function caughtUp(page: Page): Promise<void> {
  await expect(page.getByText("Live", { exact: true })).toBeVisible();
}

export async function expectInEffect(page: Page): Promise<void> {
  await expect(page.getByRole("status")).toContainText("The change is in effect");
}

/** Saves a form that changes someone's access. Without JavaScript, the first press only shows the impact. */
export async function saveWithImpact(page: Page, name: string, people?: RegExp[]): Promise<void> {
  if (test.info().project.use.javaScriptEnabled === false) {
    await button(page, name).click();
    await expect(page.getByRole("alert")).toContainText("Not saved yet");
  } else {
    await caughtUp(page);
  }
  if (people)
    await expect(page.getByRole("list", { name: "People affected" }).getByRole("listitem")).toHaveText(people);
  await button(page, name).click();
  await expectInEffect(page);
}

/** Loads the signed-in person's own page afresh, and checks their roles outside any organisation. */
export async function expectRoles(page: Page, roles: string[]): Promise<void> {
  await page.goto("/account");
  await expect(fact(card(page, "What you hold"), "Roles").first().locator("bdi")).toHaveText(roles);
}

/** The text of the file behind a link. */
export async function download(page: Page, name: string): Promise<string> {
  const [file] = await Promise.all([page.waitForEvent("download"), link(page, name).click()]);
  return readFile(await file.path(), "utf8");
}
