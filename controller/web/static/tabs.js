/** Makes the page's tab list work by pointer and arrow keys. `chosen` gets the panel's id. */
export function setUpTabs(chosen) {
  const tabs = [...document.querySelectorAll('[role="tab"]')];

  function select(selected) {
    for (const tab of tabs) {
      tab.setAttribute("aria-selected", tab === selected);
      tab.tabIndex = tab === selected ? 0 : -1;
      document.getElementById(tab.getAttribute("aria-controls")).hidden = tab !== selected;
    }
  }

  for (const tab of tabs) {
    tab.addEventListener("click", () => {
      select(tab);
      chosen(tab.getAttribute("aria-controls"));
    });
    tab.addEventListener("keydown", (event) => {
      const shown = tabs.filter((each) => !each.hidden);
      const index = shown.indexOf(tab);
      const next = { ArrowLeft: index - 1, ArrowRight: (index + 1) % shown.length, Home: 0, End: -1 }[event.key];
      if (next === undefined) return;
      event.preventDefault();
      shown.at(next).focus();
      shown.at(next).click();
    });
  }
  select(tabs[0]);
}
