package catalog

type fileCatalog struct{}
