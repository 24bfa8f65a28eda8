"""The model of Lentz, Piyapromdee and Robin."""
