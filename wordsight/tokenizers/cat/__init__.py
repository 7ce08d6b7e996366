"""CAT: continuous latents, fewer for a simple picture and more for a complex one."""
