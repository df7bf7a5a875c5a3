// This file takes the place of the theme's, which adds 1.5 MB to every page.
// The theme's style sheet draws the same icons from a font.
