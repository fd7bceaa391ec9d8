// Keeps node_modules out of the product's ./... patterns.
module cmmail/tools
