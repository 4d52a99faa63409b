"""One file for each family of rules. A check reads like the paragraph that it rests on."""
