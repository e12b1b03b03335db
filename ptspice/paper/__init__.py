"""The figures and claims of Kananian, Alexopoulos and Poon (arXiv 2007.05077), worked out again."""
