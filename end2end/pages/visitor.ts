// Someone with a mouse and a keyboard, whose clicks are counted. Typing is free, but goes only where the focus is.
import { expect, type Locator, type Page } from "@playwright/test";

export class Visitor {
  clicks = 0;
  readonly page: Page;

  constructor(page: Page) {
    this.page = page;
  }

  async click(target: Locator): Promise<void> {
    this.clicks += 1;
    await target.click();
  }

  /** Replaces what the focused field has. */
  async type(text: string): Promise<void> {
    await this.page.keyboard.press("ControlOrMeta+a");
    await this.page.keyboard.insertText(text);
  }

  async tabTo(target: Locator): Promise<void> {
    for (let presses = 0; presses < 60; presses++) {
      if (await target.evaluate((element) => element === document.activeElement)) return;
      await this.page.keyboard.press("Tab");
    }
    await expect(target).toBeFocused();
  }

  /** Types into the focused picker, sees that its first suggestion is the one that is meant, and presses Enter. */
  async pick(words: string, meant: string | RegExp): Promise<void> {
    await this.type(words);
    await expect(this.page.getByRole("listbox").getByRole("option", { selected: true })).toContainText(meant);
    await this.page.keyboard.press("Enter");
  }

  /** Presses a shortcut of the search field, once that works. */
  async search(shortcut: "/" | "Control+k"): Promise<void> {
    const search = this.page.getByRole("combobox", { name: "Search everything" });
    await search.waitFor();
    await this.page.keyboard.press(shortcut);
    await expect(search).toBeFocused();
  }
}
