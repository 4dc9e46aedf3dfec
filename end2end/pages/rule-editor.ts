// Filling in a rule, and reading what it would do.
import { type Page, test } from "@playwright/test";
import { button, card, caughtUp, choose, expectInEffect, field } from "./parts.ts";

export interface Rule {
  provider?: string;
  path?: string;
  value?: string;
  target?: string;
}

export const impact = (page: Page) => card(page, "Impact");
export const impactPanel = (page: Page) => page.getByRole("group", { name: "Impact" });
export const edits = (page: Page) => page.getByRole("list", { name: "Edits" }).getByRole("listitem");
export const affected = (page: Page) => page.getByRole("list", { name: "People affected" }).getByRole("listitem");

/** Leaves alone the fields that `rule` does not name. */
export async function fillRule(page: Page, { provider, path, value, target }: Rule): Promise<void> {
  if (provider) await field(page, "Provider").selectOption({ label: provider });
  if (path) await field(page, "Claim path").fill(path);
  if (value) await field(page, "Claim value").fill(value);
  if (target) await choose(page, "Target", target);
}

/** Brings a live form's results up to date: by waiting for the island, or without JavaScript by pressing `name`. */
export async function refresh(page: Page, name: "Preview" | "Simulate"): Promise<void> {
  if (test.info().project.use.javaScriptEnabled !== false) return caughtUp(page);
  await Promise.all([page.waitForEvent("load"), button(page, name).click()]);
}

export async function saveRule(page: Page): Promise<void> {
  await refresh(page, "Preview");
  await button(page, "Save rule").click();
  await expectInEffect(page);
}

/** Opens the editor from the list, for the rule whose sentence has `words` in it. */
export async function openRule(page: Page, words: string): Promise<void> {
  await page.goto("/admin/mappings");
  await page.getByRole("link", { name: words }).click();
  await page.waitForURL(/\/admin\/mappings\/[^/]+$/);
}
